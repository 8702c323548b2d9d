// Package embedded runs JetStream, Temporal and Temporal's web UI inside this
// process. It alone imports the Temporal server, which takes minutes to build.
package embedded

import (
	"fmt"
	"net"
	"strconv"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/stack"
)

// StartNATS starts a JetStream server that syncs each write before it acks.
func StartNATS(config stack.NATSConfig) (stack.Server, error) {
	port, err := claimPort(config.Address)
	if err != nil {
		return stack.Server{}, err
	}
	nats, err := server.NewServer(&server.Options{
		Host: freeport.Loopback, Port: port, Authorization: config.Token, NoSigs: true,
		JetStream: true, StoreDir: config.Dir, SyncAlways: true,
	})
	if err != nil {
		return stack.Server{}, err
	}
	stop := func() {
		nats.Shutdown()
		nats.WaitForShutdown()
	}
	fatal := make(fatalOnly, 1)
	nats.SetLogger(fatal, false, false)
	nats.Start()
	for len(fatal) == 0 {
		if nats.ReadyForConnections(time.Second) && len(fatal) == 0 {
			return stack.Server{Address: nats.Addr().String(), Stop: stop}, nil
		}
	}
	stop()
	return stack.Server{}, fmt.Errorf("start JetStream in %s: %s", config.Dir, <-fatal)
}

// fatalOnly is a NATS logger that keeps the reason why the server could not start.
type fatalOnly chan string

func (f fatalOnly) Fatalf(format string, args ...any) {
	select {
	case f <- fmt.Sprintf(format, args...):
	default:
	}
}

func (fatalOnly) Noticef(string, ...any) {}
func (fatalOnly) Warnf(string, ...any)   {}
func (fatalOnly) Errorf(string, ...any)  {}
func (fatalOnly) Debugf(string, ...any)  {}
func (fatalOnly) Tracef(string, ...any)  {}

// claimPort returns the port of an address that is free, or any free port for "".
func claimPort(address string) (int, error) {
	if address == "" {
		return freeport.Port()
	}
	if err := freeport.Check(address); err != nil {
		return 0, err
	}
	_, port, err := net.SplitHostPort(address)
	if err != nil {
		return 0, err
	}
	return strconv.Atoi(port)
}
