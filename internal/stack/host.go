package stack

import (
	"context"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Host is what the kedge binary can run inside itself. It is handed in, so that
// other programs link neither the servers nor the workers.
type Host struct {
	StartNATS     func(NATSConfig) (Server, error)
	StartTemporal func(TemporalConfig) (Server, error)
	StartRoles    func(context.Context, *Stack, Roles) (Running, error)
	// Declare creates or updates what the capabilities keep, and names each thing.
	Declare func(context.Context, *Stack) ([]string, error)
	// Examine runs the capabilities' own checks.
	Examine func(context.Context, *Stack) []Check
}

// NATSConfig describes an embedded JetStream. An empty Address means any free port on loopback.
type NATSConfig struct{ Dir, Address, Token string }

// TemporalConfig describes an embedded Temporal. An empty Address means any
// free port on loopback; the other two are served only if they are set.
type TemporalConfig struct{ Dir, Namespace, Address, HTTPAddress, UIAddress string }

// Server is an embedded server that is running.
type Server struct {
	Address string
	Stop    func()
}

// Roles selects the roles that a process runs.
type Roles struct {
	Worker, Bridge, API bool
	// Brief is set where they run for one command only. They then listen on no port.
	Brief bool
}

// Running is a set of roles that has started.
type Running interface {
	// Addresses are those of the API and of the health routes, where they are served.
	Addresses() (api, health string)
	// Settle waits, for a bounded time, until what is derived from the log has caught up.
	Settle(context.Context)
	Stop()
}

// Check is one finding of `kedge doctor`.
type Check struct {
	Name string `json:"name"`
	// Detail says what was found, where all is well.
	Detail   string    `json:"detail,omitempty"`
	Problems diag.List `json:"-"`
}
