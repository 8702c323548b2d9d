package ledger

import (
	"context"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/cluster"
)

// parallelBlobs hides a bucket's latency, and a disk's syncs.
const parallelBlobs = 16

var blobSuffix = map[cluster.Kind]string{cluster.KindSchema: ".pg", cluster.KindQuery: ".gq", cluster.KindPolicy: ".yaml"}

func blobKey(address cluster.Address, digest string) string {
	return Dir + "/resources/" + strings.ReplaceAll(string(address), ".", "/") + "/" + digest + blobSuffix[address.Kind()]
}

// BlobPath is where a resource's text is, fit to be shown.
func (l *Ledger) BlobPath(address cluster.Address, digest string) string {
	return l.path(blobKey(address, digest))
}

// Blobs reads and verifies the resources' texts. It returns the sound ones,
// and what is wrong with the others.
func (l *Ledger) Blobs(ctx context.Context, resources cluster.Resources) (map[cluster.Address]string, map[cluster.Address]cluster.Condition, error) {
	texts, damaged := map[cluster.Address]string{}, map[cluster.Address]cluster.Condition{}
	var mu sync.Mutex
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBlobs)
	for address, resource := range resources {
		if !address.HasBlob() {
			continue
		}
		group.Go(func() error {
			data, found, err := l.read(ctx, blobKey(address, resource.Digest))
			mu.Lock()
			defer mu.Unlock()
			switch {
			case !found:
				damaged[address] = cluster.PayloadMissing
			case cluster.Digest(data) != resource.Digest:
				damaged[address] = cluster.PayloadMismatch
			default:
				texts[address] = string(data)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, nil, err
	}
	return texts, damaged, nil
}

// Publish stores each text under its digest, and returns how many it had to
// write. A blob that is there already is verified, and replaced if it differs.
func (l *Ledger) Publish(ctx context.Context, texts map[cluster.Address]string) (int, error) {
	resources := cluster.Resources{}
	for address, text := range texts {
		resources[address] = cluster.Resource{Digest: cluster.Digest([]byte(text))}
	}
	_, damaged, err := l.Blobs(ctx, resources)
	if err != nil {
		return 0, err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelBlobs)
	for address := range damaged {
		group.Go(func() error {
			return l.write(ctx, blobKey(address, resources[address].Digest), []byte(texts[address]))
		})
	}
	return len(damaged), group.Wait()
}
