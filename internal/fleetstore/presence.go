package fleetstore

import (
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	presenceSubject = "kedge.fleet.v1.api"
	presenceTimeout = 2 * time.Second
)

// Presence is what a running API server says of itself.
type Presence struct {
	// Uptime is for how long it has been able to hear hosts. Silence from before
	// that is the control plane's fault, and counts against no host.
	Uptime time.Duration `json:"uptime"`
	// Trust is its trust file, which holds only public keys. Empty means none.
	Trust []byte `json:"trust,omitempty"`
}

// Announce answers AskAPI until stop is called. trustFile may be empty.
func Announce(conn *nats.Conn, trustFile string) (stop func(), err error) {
	var mu sync.Mutex
	since, reconnects := time.Now(), conn.Stats().Reconnects
	subscription, err := conn.Subscribe(presenceSubject, func(question *nats.Msg) {
		mu.Lock()
		defer mu.Unlock()
		if now := conn.Stats().Reconnects; now != reconnects {
			since, reconnects = time.Now(), now
		}
		presence := Presence{Uptime: time.Since(since)}
		if trustFile != "" {
			presence.Trust, _ = userfile.Read(trustFile) // the asker then needs a file of its own
		}
		_ = question.Respond(schemas.MustJSON(presence)) // the asker takes silence for absence
	})
	if err != nil {
		return nil, err
	}
	return func() { _ = subscription.Unsubscribe() }, nil
}

// AskAPI returns the first answer of an API server, or false if none comes.
func AskAPI(ctx context.Context, conn *nats.Conn) (presence Presence, found bool) {
	ctx, cancel := context.WithTimeout(ctx, presenceTimeout)
	defer cancel()
	answer, err := conn.RequestWithContext(ctx, presenceSubject, nil)
	found = err == nil && json.Unmarshal(answer.Data, &presence) == nil
	return presence, found
}

// HeardSince is the time from which hosts could have reported: now, if no API server runs.
func HeardSince(ctx context.Context, conn *nats.Conn) (since time.Time, apiRuns bool) {
	presence, found := AskAPI(ctx, conn)
	return time.Now().Add(-presence.Uptime), found
}
