package stack

import (
	"cmp"
	"context"
	"errors"
	"net"
	"time"

	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/contrib/envconfig"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/tracing"
)

const temporalDuty = "temporal"

// ConnectTemporal sets Temporal, Namespace and Launcher. It may be called again.
func (s *Stack) ConnectTemporal(ctx context.Context) error {
	if s.Temporal != nil {
		return nil
	}
	options, err := s.outsideOptions()
	if err != nil {
		return err
	}
	patience := connectPatience
	if s.outsideTemporal = options.HostPort; s.outsideTemporal == "" {
		if options, err = s.embeddedOptions(ctx); err != nil {
			return err
		}
		patience = startPatience
	}
	options.Logger = sdkLogger{s.Logger}
	s.onClose(tracing.Instrument(ctx, &options, s.Logger))
	// The SDK's own pauses grow to ten seconds, which a restarted server would spend idle.
	options.ConnectionOptions.DialOptions = append(options.ConnectionOptions.DialOptions, grpc.WithConnectParams(grpc.ConnectParams{
		Backoff:           backoff.Config{BaseDelay: 50 * time.Millisecond, Multiplier: 1.5, Jitter: 0.2, MaxDelay: time.Second},
		MinConnectTimeout: 20 * time.Second,
	}))
	retry := func(err error) bool { return !errors.As(err, new(*serviceerror.PermissionDenied)) }
	temporal, err := patiently(ctx, patience, retry, func() (client.Client, error) { return client.DialContext(ctx, options) })
	if err != nil {
		return cmp.Or[error](ctx.Err(), diag.Errorf("temporal_unreachable", "cannot connect to Temporal at %s: %v", options.HostPort, err).
			WithRemedy("check TEMPORAL_ADDRESS, and the TEMPORAL_TLS_* variables or TEMPORAL_API_KEY where the server asks for them"))
	}
	s.onClose(temporal.Close)
	s.Temporal, s.Namespace, s.Launcher = temporal, options.Namespace, execution.NewLauncher(s.Executions, temporal)
	return nil
}

// outsideOptions reads Temporal's own configuration. They have no HostPort where it names no server.
func (s *Stack) outsideOptions() (client.Options, error) {
	options, err := envconfig.LoadDefaultClientOptions()
	if err != nil {
		return options, diag.Errorf("temporal_config_invalid", "cannot read Temporal's configuration: %v", err).
			WithRemedy("check the TEMPORAL_* variables and the profile that they name")
	}
	options.HostPort = cmp.Or(s.Settings.TemporalAddress, options.HostPort)
	options.Namespace = cmp.Or(s.Settings.TemporalNamespace, options.Namespace, client.DefaultNamespace)
	return options, nil
}

func (s *Stack) embeddedOptions(ctx context.Context) (client.Options, error) {
	if err := s.refuseSecondTemporal(ctx); err != nil {
		return client.Options{}, err
	}
	if host := s.options.Host; host != nil {
		config := TemporalConfig{Dir: s.Settings.Path("temporal"), Namespace: client.DefaultNamespace}
		if dev := s.options.Dev; dev != nil {
			config.Address, config.HTTPAddress, config.UIAddress = dev.Temporal, dev.TemporalHTTP, dev.UI
		}
		duty := s.serverDuty(temporalDuty, func() (Server, error) { return host.StartTemporal(config) })
		duty.endsWithProcess = true
		if err := s.keep(ctx, duty); err != nil {
			return client.Options{}, err
		}
	}
	follow := func(ctx context.Context, _ string) (net.Conn, error) { return s.dialServer(ctx, temporalDuty) }
	return client.Options{
		HostPort: "passthrough:///embedded", Namespace: client.DefaultNamespace,
		ConnectionOptions: client.ConnectionOptions{
			DialOptions:     []grpc.DialOption{grpc.WithContextDialer(follow)},
			GrpcCompression: &client.GrpcCompressionNone{}, // on loopback it only costs
		},
	}, s.awaitServer(ctx, temporalDuty)
}

// refuseSecondTemporal keeps a command that lacks TEMPORAL_ADDRESS from
// running a shared log's workflows in a Temporal of its own.
func (s *Stack) refuseSecondTemporal(ctx context.Context) error {
	if s.Settings.NATSURL == "" || s.options.Dev != nil || s.DevIsRunning() {
		return nil
	}
	if shared, err := s.Executions.HasOutsideTemporal(ctx); !shared {
		return err
	}
	return diag.Errorf("temporal_not_configured", "the log at NATS_URL is run by a Temporal server, and this command was not told which").
		WithRemedy("set TEMPORAL_ADDRESS as its workers have it")
}
