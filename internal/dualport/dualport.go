// Package dualport accepts TLS and plain connections on one port.
package dualport

import (
	"bufio"
	"crypto/tls"
	"errors"
	"net"
	"time"
)

const (
	handshakeRecord  = 0x16 // the first byte of every TLS connection, and of no HTTP request
	firstByteTimeout = 30 * time.Second
)

// Listener returns a listener whose connections are a *tls.Conn where the client began a handshake.
func Listener(inner net.Listener, config *tls.Config) net.Listener {
	l := &listener{Listener: inner, config: config, sorted: make(chan net.Conn), closed: make(chan struct{})}
	go l.acceptAll()
	return l
}

type listener struct {
	net.Listener
	config *tls.Config
	sorted chan net.Conn
	closed chan struct{}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.sorted:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) acceptAll() {
	defer close(l.closed)
	for {
		switch conn, err := l.Listener.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of file descriptors, as a rule
			time.Sleep(50 * time.Millisecond)
		default:
			go l.sort(conn) // a silent client must hold up no other
		}
	}
}

func (l *listener) sort(raw net.Conn) {
	reader := bufio.NewReaderSize(raw, 16)
	_ = raw.SetReadDeadline(time.Now().Add(firstByteTimeout))
	first, err := reader.Peek(1)
	if err != nil || raw.SetReadDeadline(time.Time{}) != nil {
		_ = raw.Close()
		return
	}
	var conn net.Conn = peeked{raw, reader}
	if first[0] == handshakeRecord {
		conn = tls.Server(conn, l.config)
	}
	select {
	case l.sorted <- conn:
	case <-l.closed:
		_ = raw.Close()
	}
}

type peeked struct {
	net.Conn
	reader *bufio.Reader
}

func (p peeked) Read(into []byte) (int, error) { return p.reader.Read(into) }
