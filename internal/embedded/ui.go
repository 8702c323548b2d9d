package embedded

import (
	"net"
	"time"

	ui "github.com/temporalio/ui-server/v2/server"
	uiconfig "github.com/temporalio/ui-server/v2/server/config"
	uioptions "github.com/temporalio/ui-server/v2/server/server_options"

	"github.com/kedgeworks/kedge/internal/freeport"
)

// startUI serves the web UI at address, unless that is empty.
func startUI(address, temporalAddress, namespace string) (stop func(), err error) {
	if address == "" {
		return func() {}, nil
	}
	port, err := claimPort(address)
	if err != nil {
		return nil, err
	}
	server := ui.NewServer(uioptions.WithConfigProvider(&uiconfig.Config{
		Host: freeport.Loopback, Port: port, TemporalGRPCAddress: temporalAddress, DefaultNamespace: namespace,
		EnableUI: true, HideLogs: true, DisableNewsFetch: true, CORS: uiconfig.CORS{CookieInsecure: true},
	}))
	failed := make(chan error, 1)
	go func() { failed <- server.Start() }()
	for {
		if conn, err := net.Dial("tcp", address); err == nil {
			return server.Stop, conn.Close()
		}
		select {
		case err := <-failed:
			return nil, err
		case <-time.After(5 * time.Millisecond):
		}
	}
}
