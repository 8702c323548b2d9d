package resultgc

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// minBundleAge covers the time between storing a bundle and the event that names it.
const minBundleAge = time.Hour

// keepNamedBundles takes out of the evidence each bundle whose digest appears in
// an event that stays. Executions share bundles and name them in many ways, so
// any mention counts.
func (c *collection) keepNamedBundles(ctx context.Context, going map[schemas.ID]bool) error {
	return c.Log.Scan(ctx, wal.Everything, 0, func(event schemas.Event) error {
		if len(c.bundles) == 0 {
			return wal.ErrStop
		}
		if !going[event.Execution] {
			eachDigest(event.Data, func(digest []byte) { delete(c.bundles, string(digest)) })
		}
		return nil
	})
}

func eachDigest(text []byte, visit func([]byte)) {
	const length = 2 * sha256.Size
	run := 0
	for i, c := range text {
		if run++; (c < '0' || c > '9') && (c < 'a' || c > 'f') {
			run = 0
		}
		if run >= length {
			visit(text[i+1-length : i+1])
		}
	}
}
