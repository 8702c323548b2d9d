package stack

import (
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
)

// TokenFile, in the data dir, holds the token that the embedded JetStream asks for.
const TokenFile = "nats.token"

const (
	natsDuty     = "nats"
	flushTimeout = time.Second
	// connectPatience lets a process start a little before its servers do.
	connectPatience = 10 * time.Second
)

func (s *Stack) connectNATS(ctx context.Context) (*nats.Conn, error) {
	options := []nats.Option{
		nats.Name("kedge"), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(), nats.Timeout(5 * time.Second),
		nats.ReconnectWait(100 * time.Millisecond), nats.PingInterval(5 * time.Second), nats.MaxPingsOutstanding(3),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { s.Logger.Warn("trouble with NATS", "error", err) }),
	}
	if s.Settings.NATSURL == "" {
		return s.connectEmbeddedNATS(ctx, options)
	}
	config := s.Settings
	if config.NATSCreds != "" {
		options = append(options, nats.UserCredentials(config.NATSCreds))
	}
	if config.NATSCA != "" {
		options = append(options, nats.RootCAs(config.NATSCA))
	}
	if config.NATSCert != "" {
		options = append(options, nats.ClientCert(config.NATSCert, config.NATSKey))
	}
	if s.HasEmbeddedNATS() {
		token, err := s.natsToken()
		if err != nil {
			return nil, err
		}
		options = append(options, nats.Token(token))
	}
	conn, err := patiently(ctx, connectPatience, isUnreachable, func() (*nats.Conn, error) { return nats.Connect(config.NATSURL, options...) })
	if err != nil && ctx.Err() == nil {
		return nil, diag.Errorf("nats_unreachable", "cannot connect to NATS: %v", diag.WithoutURL(err)).
			WithRemedy("check NATS_URL, and NATS_CREDS, NATS_CA, NATS_CERT and NATS_KEY where the server asks for them")
	}
	return conn, err
}

// HasEmbeddedNATS reports whether JetStream is the data dir's own, even if NATS_URL names it.
func (s *Stack) HasEmbeddedNATS() bool {
	return s.Settings.NATSURL == "" || strings.TrimPrefix(s.Settings.NATSURL, "nats://") == s.addressOf(natsDuty)
}

func (s *Stack) connectEmbeddedNATS(ctx context.Context, options []nats.Option) (*nats.Conn, error) {
	if host := s.options.Host; host != nil {
		err := s.keep(ctx, s.serverDuty(natsDuty, func() (_ Server, err error) {
			config := NATSConfig{Dir: s.Settings.Path("nats")}
			if s.options.Dev != nil {
				config.Address = s.options.Dev.NATS
			}
			if config.Token, err = s.natsToken(); err != nil {
				return Server{}, err
			}
			return host.StartNATS(config)
		}))
		if err != nil {
			return nil, err
		}
	}
	// Whatever fails here, the process that ran the server has just left.
	retry := func(err error) bool { return !diag.Holds(err) }
	return patiently(ctx, startPatience, retry, func() (*nats.Conn, error) {
		if err := s.awaitServer(ctx, natsDuty); err != nil {
			return nil, err
		}
		token, err := s.natsToken()
		if err != nil {
			return nil, err
		}
		return nats.Connect("embedded:4222", append(options, nats.Token(token), nats.SkipHostLookup(), nats.SetCustomDialer(natsDialer{s}))...)
	})
}

// natsDialer follows the embedded server from one process to the next.
type natsDialer struct{ *Stack }

func (d natsDialer) Dial(_, _ string) (net.Conn, error) {
	return d.dialServer(context.Background(), natsDuty)
}

func (s *Stack) natsToken() (string, error) {
	path := s.Settings.Path(TokenFile)
	token, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		if err = atomicfile.Create(path, []byte(rand.Text()), 0o600); err == nil || errors.Is(err, fs.ErrExist) {
			token, err = os.ReadFile(path)
		}
	}
	if text := strings.TrimSpace(string(token)); err == nil && text != "" {
		return text, nil
	}
	return "", diag.Pos{Path: path}.Errorf("data_dir_unusable", "the token of the embedded JetStream is empty or cannot be read").
		WithRemedy("run kedge as the data dir's owner, or delete the file while nothing runs")
}
