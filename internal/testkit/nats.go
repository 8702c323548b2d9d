package testkit

import (
	"testing"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/require"
)

// NATSServer starts JetStream in this process, synced before each ack as in
// production. Port -1 picks a free port.
func NATSServer(t testing.TB, dir string, port int) *server.Server {
	t.Helper()
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: port, JetStream: true, StoreDir: dir, SyncAlways: true, NoSigs: true, NoLog: true,
	})
	require.NoError(t, err)
	s.Start()
	t.Cleanup(func() {
		s.Shutdown()
		s.WaitForShutdown()
	})
	require.True(t, s.ReadyForConnections(Patience))
	return s
}

// NATS starts a throwaway JetStream server and connects to it.
func NATS(t testing.TB) *nats.Conn {
	t.Helper()
	return ConnectNATS(t, NATSServer(t, t.TempDir(), -1).ClientURL())
}

// ConnectNATS opens a connection that closes when the test ends.
func ConnectNATS(t testing.TB, url string) *nats.Conn {
	t.Helper()
	conn, err := nats.Connect(url, nats.MaxReconnects(-1))
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	return conn
}
