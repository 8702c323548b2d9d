package fleetstore

import (
	"context"
	"encoding/json"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/schemas"
)

// Codes of the refusals that concern stored manifests.
const (
	CodeUnknownManifest = "unknown_manifest"
	codeBadBundle       = "bad_manifest_bundle"
)

// cachedManifests is enough for every channel to be on a ref of its own.
const cachedManifests = 16

// manifests keeps signed manifests in the byte source, and parsed ones at hand.
type manifests struct {
	bundles *source.Store

	mu     sync.Mutex // held while loading, so that a wave of agents causes one load
	parsed *simplelru.LRU[string, *manifest.Signed]
}

func newManifests(bundles *source.Store) *manifests {
	parsed, _ := simplelru.NewLRU[string, *manifest.Signed](cachedManifests, nil) // fails only on a size below 1
	return &manifests{bundles: bundles, parsed: parsed}
}

func (m *manifests) put(ctx context.Context, signed *manifest.Signed) (stored string, err error) {
	bundle, err := schemas.NewManifestBundle(signed.Data, signed.Signature, nil)
	if err != nil {
		return "", err
	}
	if stored, err = m.bundles.PutBundleBytes(ctx, bundle); err != nil {
		return "", err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.parsed.Add(stored, signed)
	return stored, nil
}

// get returns a manifest that was verified before it was stored.
func (m *manifests) get(ctx context.Context, stored string) (*manifest.Signed, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if signed, ok := m.parsed.Get(stored); ok {
		return signed, nil
	}
	bundle, err := m.bundle(ctx, stored)
	if err != nil {
		return nil, err
	}
	signed, err := manifest.Open("manifest", bundle.Manifest, bundle.Signature)
	if err == nil {
		m.parsed.Add(stored, signed)
	}
	return signed, err
}

func (m *manifests) content(ctx context.Context, stored string) (*manifest.Fleet, error) {
	signed, err := m.get(ctx, stored)
	if err != nil {
		return nil, err
	}
	return signed.Fleet, nil
}

func (m *manifests) bundle(ctx context.Context, stored string) (bundle schemas.ManifestBundle, err error) {
	data, err := m.bundles.ReadBundle(ctx, stored)
	if err != nil {
		return bundle, err
	}
	if json.Unmarshal(data, &bundle) != nil || bundle.Format != schemas.ManifestBundleFormat || len(bundle.Manifest) == 0 {
		return bundle, diag.Errorf(codeBadBundle, "bundle %s is not a signed manifest in format %d", stored, schemas.ManifestBundleFormat).
			WithRemedy("check the digest, or upgrade Kedge")
	}
	return bundle, nil
}

// Bundle returns a stored manifest that nobody has verified yet.
func (s *Store) Bundle(ctx context.Context, stored string) (schemas.ManifestBundle, error) {
	return s.manifests.bundle(ctx, stored)
}

// Latest names the newest published manifest where a digest is asked for.
const Latest = "latest"

// Manifest returns a published manifest by its digest.
func (s *Store) Manifest(ctx context.Context, digest string) (*manifest.Signed, error) {
	var stored string
	err := s.Read(ctx, func(state *fleet.State) error {
		if stored = s.stored[digest]; digest == Latest {
			latest, _ := state.Latest()
			stored = latest.Stored
		}
		if stored == "" {
			return diag.Errorf(CodeUnknownManifest, "no manifest %.80q has been published", digest).WithRemedy("run `kedge fleet publish`")
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.manifests.get(ctx, stored)
}
