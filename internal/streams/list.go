package streams

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// IsKedges reports whether a stream's name is of the kind that Kedge gives. An account may hold others.
func IsKedges(name string) bool {
	return strings.HasPrefix(name, "KEDGE_") || strings.HasPrefix(name, "OBJ_kedge_") || strings.HasPrefix(name, "KV_kedge_")
}

// List describes Kedge's streams, in order of name.
func (c *Conn) List(ctx context.Context) ([]*jetstream.StreamInfo, error) {
	return Retry(ctx, func(ctx context.Context) (infos []*jetstream.StreamInfo, err error) {
		// JetStream's own list of descriptions leaves out the streams that do not answer.
		lister := c.JetStream.StreamNames(ctx)
		var names []string
		for name := range lister.Name() {
			if IsKedges(name) {
				names = append(names, name)
			}
		}
		slices.Sort(names)
		for _, name := range names {
			stream, err := c.JetStream.Stream(ctx, name)
			if err != nil {
				return nil, err
			}
			infos = append(infos, stream.CachedInfo())
		}
		return infos, lister.Err()
	})
}

// Replicate gives each of Kedge's streams the copies that it lacks, as when one server has become a cluster.
func (c *Conn) Replicate(ctx context.Context) error {
	infos, err := c.List(ctx)
	if err != nil {
		return err
	}
	for _, info := range infos {
		if info.Config.Replicas >= c.Replicas() {
			continue
		}
		info.Config.Replicas = c.Replicas()
		if _, err := Retry(ctx, func(ctx context.Context) (jetstream.Stream, error) { return c.JetStream.UpdateStream(ctx, info.Config) }); err != nil {
			return fmt.Errorf("replicate the stream %s: %w", info.Config.Name, err)
		}
	}
	return nil
}
