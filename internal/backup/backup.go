// Package backup copies all that Kedge keeps in JetStream to one file, and back.
//
// The file is a zip archive of a manifest and JetStream's own snapshot of each
// stream, which keeps every message's sequence and time.
package backup

import (
	"archive/zip"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/version"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

const (
	formatVersion = 1
	manifestEntry = "manifest.json"
	// checkpointStream is a cache of folded state, which could be ahead of the copied log.
	checkpointStream = "OBJ_kedge_checkpoints"
)

// Manifest describes a backup.
type Manifest struct {
	Format  int       `json:"format_version"`
	Kedge   string    `json:"kedge_version"`
	Created time.Time `json:"created_at"`
	Streams []Stream  `json:"streams"`
	// Survivors is set if garbage was collected during the backup. It lists the executions that were left.
	Survivors []schemas.ID `json:"survivors,omitzero"`
}

// Stream is a stream as it was when its copy began.
type Stream struct {
	Config jetstream.StreamConfig `json:"config"`
	State  jetstream.StreamState  `json:"state"`
}

func entryOf(stream string) string { return "streams/" + stream + ".s2" }

// Write makes a backup, while work goes on.
func Write(ctx context.Context, conn *streams.Conn, w io.Writer) (Manifest, error) {
	manifest := Manifest{Format: formatVersion, Kedge: version.String(), Created: time.Now().UTC()}
	archive := zip.NewWriter(w)
	add := func(name string) error {
		entry, err := archive.CreateHeader(&zip.FileHeader{Name: entryOf(name), Method: zip.Store, Modified: manifest.Created})
		if err != nil {
			return err
		}
		stream, err := download(ctx, conn, name, entry)
		if err != nil {
			return fmt.Errorf("copy the stream %s: %w", name, err)
		}
		manifest.Streams = append(manifest.Streams, stream)
		return nil
	}
	// Bytes are durable before an event names them, so what is copied after the log has them all.
	if err := add(wal.StreamName); err != nil {
		return manifest, err
	}
	infos, err := conn.List(ctx)
	if err != nil {
		return manifest, err
	}
	for _, info := range infos {
		if info.Config.Storage == jetstream.FileStorage && !slices.Contains([]string{wal.StreamName, checkpointStream}, info.Config.Name) {
			if err := add(info.Config.Name); err != nil {
				return manifest, err
			}
		}
	}
	if manifest.Survivors, err = survivors(ctx, conn, manifest.Streams[0].State); err != nil {
		return manifest, err
	}
	entry, err := archive.CreateHeader(&zip.FileHeader{Name: manifestEntry, Method: zip.Deflate, Modified: manifest.Created})
	if err != nil {
		return manifest, err
	}
	if err := json.NewEncoder(entry).Encode(manifest); err != nil {
		return manifest, err
	}
	return manifest, archive.Close()
}
