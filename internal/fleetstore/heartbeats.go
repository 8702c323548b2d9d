package fleetstore

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	heartbeatBucket = "kedge_heartbeats_v1"
	heartbeatMemory = 7 * 24 * time.Hour
)

// Heartbeats holds each host's last heartbeat, in JetStream's memory. They are
// for operators' eyes: no decision reads them, so they are not worth a disk
// sync, and are whole again a minute after they are lost.
type Heartbeats struct {
	js jetstream.JetStream

	mu     sync.Mutex
	bucket jetstream.KeyValue
}

// NewHeartbeats returns the heartbeats of a JetStream.
func NewHeartbeats(js jetstream.JetStream) *Heartbeats { return &Heartbeats{js: js} }

// Record keeps a heartbeat, whose time should be that of its arrival.
func (h *Heartbeats) Record(ctx context.Context, beat schemas.Heartbeat) error {
	bucket, err := h.open(ctx)
	if err != nil {
		return err
	}
	if _, err = bucket.Put(ctx, hex.EncodeToString([]byte(beat.Hostname)), schemas.MustJSON(beat)); err != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.bucket = nil // a restart of JetStream takes the bucket with it
	}
	return err
}

func (h *Heartbeats) open(ctx context.Context) (bucket jetstream.KeyValue, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.bucket == nil {
		h.bucket, err = h.js.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{
			Bucket: heartbeatBucket, Description: "Each host's last heartbeat.", Storage: jetstream.MemoryStorage, TTL: heartbeatMemory,
		})
	}
	return h.bucket, err
}

// Annotate adds to a status when each host was last heard, and what it ran then.
func (h *Heartbeats) Annotate(ctx context.Context, status *schemas.FleetStatus) error {
	beats, err := h.all(ctx)
	for _, rollout := range status.Rollouts {
		for i, host := range rollout.Hosts {
			beat := beats[host.Host]
			if beat.At.After(host.LastSeen) {
				rollout.Hosts[i].LastSeen = beat.At
				// A heartbeat from before the rollout closed may predate what it recorded.
				if beat.CurrentClosure != "" && (host.Current == "" || beat.At.After(rollout.ClosedAt)) {
					rollout.Hosts[i].Current = beat.CurrentClosure
				}
			}
		}
	}
	return err
}

func (h *Heartbeats) all(ctx context.Context) (map[string]schemas.Heartbeat, error) {
	bucket, err := h.js.KeyValue(ctx, heartbeatBucket)
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	watcher, err := bucket.WatchAll(ctx, jetstream.IgnoreDeletes())
	if err != nil {
		return nil, err
	}
	defer func() { _ = watcher.Stop() }()
	beats := map[string]schemas.Heartbeat{}
	for entry := range watcher.Updates() {
		if entry == nil { // the end of what was there
			return beats, nil
		}
		var beat schemas.Heartbeat
		if err := json.Unmarshal(entry.Value(), &beat); err != nil {
			return nil, err
		}
		beats[beat.Hostname] = beat
	}
	return nil, errors.Join(errors.New("reading the heartbeats was cut short"), ctx.Err())
}
