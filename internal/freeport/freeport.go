// Package freeport finds ports on loopback for servers that must be told one before they listen.
package freeport

import (
	"math/rand/v2"
	"net"
	"strconv"
	"sync"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Loopback is the address that embedded servers listen on.
const Loopback = "127.0.0.1"

// The range lies below the ports that systems give to outgoing connections,
// one of which could otherwise take a port between its choice and its use.
const (
	lowest = 10_000
	count  = 22_000
)

// A port is reserved by holding the UDP port of the same number. That hinders
// no server, every process can see it, and it ends with its holder.
var reservations sync.Map // address → net.PacketConn

// Port reserves a port that nothing listens on and nobody has reserved.
func Port() (port int, err error) {
	for range 200 {
		port = lowest + rand.IntN(count)
		if err = Reserve(addressOf(port)); err == nil {
			if err = Check(addressOf(port)); err == nil {
				return port, nil
			}
		}
	}
	return 0, err
}

// Reserve keeps Port, in any process, from choosing an address.
func Reserve(address string) error {
	holder, err := net.ListenPacket("udp", address)
	if err == nil {
		reservations.Store(address, holder)
	}
	return err
}

// ReleaseAll gives up this process's reservations, once its servers listen.
func ReleaseAll() {
	for address, holder := range reservations.Range {
		reservations.Delete(address)
		_ = holder.(net.PacketConn).Close()
	}
}

// Address is Port as host:port.
func Address() (string, error) {
	port, err := Port()
	return addressOf(port), err
}

func addressOf(port int) string { return net.JoinHostPort(Loopback, strconv.Itoa(port)) }

// Check reports why a server could not listen on an address.
func Check(address string) error {
	listener, err := Listen(address)
	if err != nil {
		return err
	}
	return listener.Close()
}

// Listen is net.Listen with an error that a person can act on.
func Listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, diag.Errorf("address_unavailable", "cannot %v", err).
			WithRemedy("stop what listens there, or choose another address (`kedge dev` takes --random-ports)")
	}
	return listener, nil
}
