// Package snowflake mints the ids of executions and events.
package snowflake

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	sequenceBits = 12
	nodeBits     = 10
	millisecond  = 1 << (sequenceBits + nodeBits)
	sequenceMask = 1<<sequenceBits - 1
)

// generator mints rising ids. Processes agree on no node numbers, so the node
// is random and each millisecond's sequence starts at random. The log has the
// last word: it lets only one execution have an id.
type generator struct {
	mu   sync.Mutex
	node schemas.ID
	last schemas.ID
}

var process = generator{node: rand.N[schemas.ID](1<<nodeBits) << sequenceBits}

// New returns an id above every other that this process has minted.
func New() schemas.ID { return process.next(time.Now()) }

func (g *generator) next(now time.Time) schemas.ID {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch fresh := schemas.IDAt(now) | g.node; {
	case fresh > g.last:
		g.last = fresh | rand.N[schemas.ID](sequenceMask/2)
	case g.last&sequenceMask == sequenceMask:
		g.last += millisecond - sequenceMask // borrow the next millisecond
	default:
		g.last++ // the same millisecond, or a clock that went back
	}
	return g.last
}
