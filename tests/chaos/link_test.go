package chaos_test

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// link is a TCP proxy on loopback that can be cut and delayed.
type link struct {
	name, address string
	cut           atomic.Bool
	delay         atomic.Int64
	open          sync.Map // net.Conn
}

func newLink(t *testing.T, name, target string) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	l := &link{name: name, address: listener.Addr().String()}
	t.Cleanup(func() {
		_ = listener.Close()
		l.sever()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go l.carry(client, target)
		}
	}()
	return l
}

func (l *link) carry(client net.Conn, target string) {
	defer func() { _ = client.Close() }()
	l.open.Store(client, true)
	defer l.open.Delete(client)
	if l.cut.Load() {
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(delayed{server, l}, client)
		_ = server.Close()
	}()
	_, _ = io.Copy(delayed{client, l}, server)
}

// sever drops every connection, with what is on its way, and refuses new ones.
func (l *link) sever() {
	l.cut.Store(true)
	for conn := range l.open.Range {
		_ = conn.(net.Conn).Close()
	}
}

func (l *link) mend() {
	l.cut.Store(false)
	l.delay.Store(0)
}

type delayed struct {
	io.Writer
	link *link
}

func (d delayed) Write(data []byte) (int, error) {
	time.Sleep(time.Duration(d.link.delay.Load()))
	return d.Writer.Write(data)
}
