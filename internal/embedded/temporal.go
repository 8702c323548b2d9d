package embedded

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"go.temporal.io/server/common/authorization"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/dynamicconfig"
	"go.temporal.io/server/common/log"
	"go.temporal.io/server/common/log/tag"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/temporal"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/stack"
)

const (
	clusterName = "active"
	storeName   = "sqlite"
	logFile     = "server.log"
)

// tuning suits one process on one small database.
var tuning = dynamicconfig.StaticClient{
	// At the default of 20, each activity waits up to 50 ms to be noticed.
	dynamicconfig.TransferProcessorMaxPollRPS.Key(): 2000,
	dynamicconfig.TimerProcessorMaxPollRPS.Key():    2000,
	// No timer fires sooner than this after it is set.
	dynamicconfig.TimerProcessorMaxTimeShift.Key():                   100 * time.Millisecond,
	dynamicconfig.MatchingNumTaskqueueReadPartitions.Key():           1,
	dynamicconfig.MatchingNumTaskqueueWritePartitions.Key():          1,
	dynamicconfig.FrontendMaxNamespaceVisibilityRPSPerInstance.Key(): 100,
	dynamicconfig.FrontendPersistenceMaxQPS.Key():                    10_000,
	dynamicconfig.HistoryPersistenceMaxQPS.Key():                     45_000,
	dynamicconfig.TaskQueueScannerEnabled.Key():                      false,
	dynamicconfig.HistoryScannerEnabled.Key():                        false,
	dynamicconfig.EnableParentClosePolicyWorker.Key():                false,
}

// StartTemporal starts a Temporal server on SQLite, and its web UI if that has an address.
func StartTemporal(spec stack.TemporalConfig) (stack.Server, error) {
	services, hosts, err := placeServices(spec)
	if err != nil {
		return stack.Server{}, err
	}
	address := hosts[primitives.FrontendService].Self
	database, err := prepareDatabase(spec.Dir, spec.Namespace)
	if err != nil {
		return stack.Server{}, unusable(spec.Dir, err)
	}
	logPath := filepath.Join(spec.Dir, logFile)
	if err := os.WriteFile(logPath, nil, 0o600); err != nil {
		return stack.Server{}, unusable(spec.Dir, err)
	}
	server, err := temporal.NewServer(
		temporal.WithConfig(serverConfig(database, services, address)),
		temporal.ForServices(temporal.DefaultServices),
		temporal.WithStaticHosts(hosts),
		temporal.WithLogger(serverLogger{log.NewZapLogger(log.BuildZapLogger(log.Config{Level: "error", OutputFile: logPath})), logPath}),
		temporal.WithAuthorizer(authorization.NewNoopAuthorizer()),
		temporal.WithClaimMapper(func(*config.Config) authorization.ClaimMapper { return authorization.NewNoopClaimMapper() }),
		temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithDynamicConfigClient(tuning),
	)
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		return stack.Server{}, unusable(spec.Dir, err)
	}
	stopUI, err := startUI(spec.UIAddress, address, spec.Namespace)
	if err != nil {
		return stack.Server{}, errors.Join(err, server.Stop())
	}
	return stack.Server{Address: address, Stop: func() {
		stopUI()
		_ = server.Stop() // its database outlasts any ending
	}}, nil
}

func unusable(dir string, cause error) error {
	return diag.Pos{Path: dir}.Errorf("temporal_unusable", "the embedded Temporal cannot start: %v", cause).
		WithRemedy("if the disk has room, delete this directory and run `kedge recover`: the log holds the record")
}

func placeServices(spec stack.TemporalConfig) (map[string]config.Service, map[primitives.ServiceName]static.Hosts, error) {
	services, hosts := map[string]config.Service{}, map[primitives.ServiceName]static.Hosts{}
	for _, name := range temporal.DefaultServices {
		rpc := config.RPC{BindOnIP: freeport.Loopback}
		var address string
		var err error
		if name == string(primitives.FrontendService) {
			if address = spec.Address; spec.HTTPAddress != "" {
				if rpc.HTTPPort, err = claimPort(spec.HTTPAddress); err != nil {
					return nil, nil, err
				}
			}
		}
		if rpc.GRPCPort, err = claimPort(address); err != nil {
			return nil, nil, err
		}
		services[name] = config.Service{RPC: rpc}
		hosts[primitives.ServiceName(name)] = static.SingleLocalHost(net.JoinHostPort(freeport.Loopback, strconv.Itoa(rpc.GRPCPort)))
	}
	return services, hosts, nil
}

func serverConfig(database *config.SQL, services map[string]config.Service, address string) *config.Config {
	var c config.Config
	c.Global.Membership = config.Membership{MaxJoinDuration: 30 * time.Second, BroadcastAddress: freeport.Loopback}
	c.Persistence = config.Persistence{
		DefaultStore: storeName, VisibilityStore: storeName, NumHistoryShards: 1,
		DataStores: map[string]config.DataStore{storeName: {SQL: database}},
	}
	c.ClusterMetadata = &cluster.Config{
		FailoverVersionIncrement: 10, MasterClusterName: clusterName, CurrentClusterName: clusterName,
		ClusterInformation: map[string]cluster.ClusterInformation{clusterName: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: address}},
	}
	c.DCRedirectionPolicy.Policy = "noop"
	c.Services, c.PublicClient.HostPort = services, address
	c.Archival.History.State, c.Archival.Visibility.State = config.ArchivalDisabled, config.ArchivalDisabled
	c.NamespaceDefaults.Archival.History.State = config.ArchivalDisabled
	c.NamespaceDefaults.Archival.Visibility.State = config.ArchivalDisabled
	return &c
}

// serverLogger keeps the server's lines in its own file, but lets it end the process only aloud.
type serverLogger struct {
	log.Logger
	path string
}

func (l serverLogger) Fatal(message string, tags ...tag.Tag) {
	fmt.Fprintf(os.Stderr, "kedge: the embedded Temporal failed: %s (see %s)\n", message, l.path)
	l.Logger.Fatal(message, tags...)
}
