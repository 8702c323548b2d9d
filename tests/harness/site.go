package harness

import (
	"crypto"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/agent/archive"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/schemas"
)

// Site is all of a fleet but its control plane: a release key, releases, manifests and hosts.
//
//	site := k.Site(k.Dev().API)
//	agents := site.Agents("web-1", "web-2")
//	site.Publish(site.Sign(fleetYAML, site.Pack(harness.Release{Name: "v1"})))
type Site struct {
	// API is where agents connect, and CAFile what they trust there.
	API, CAFile string
	// KeyFile and TrustFile are release.key and trust.json in the Kedge's Dir, and Releases the agents' source.
	KeyFile, TrustFile, Releases string
	// HostsDir holds each host's own directory. It may be changed before the first host is made.
	HostsDir string

	k   *Kedge
	key crypto.Signer
}

// Site makes a release key. The API's address may be set later, before the first agent starts.
func (k *Kedge) Site(api string) *Site {
	k.t.Helper()
	key, err := manifest.GenerateKey(manifest.Ed25519)
	require.NoError(k.t, err)
	private, err := pki.EncodeKey(key)
	require.NoError(k.t, err)
	public, err := manifest.PublicKey(key)
	require.NoError(k.t, err)
	return &Site{
		API: api, CAFile: filepath.Join(k.DataDir, "pki", pki.CertFile), Releases: filepath.Join(k.Dir, "releases"),
		KeyFile: k.Write("release.key", string(private)), TrustFile: k.Write("trust.json", string(schemas.MustJSON(manifest.NewTrust(public)))),
		HostsDir: TempDir(k.t), k: k, key: key,
	}
}

// Release is a release for the archive driver. Its hook notes each run for Agent.Activations.
type Release struct {
	Name string
	// Activate is shell that the hook then runs, also when the host rolls back to this release.
	Activate string
	// Probe is the shell of the one enforced probe. Empty passes.
	Probe string
	// ProbeOnce keeps the probe from running again at intervals.
	ProbeOnce bool
}

// Pack puts a release in the agents' source, and returns the name by which a manifest knows it.
func (s *Site) Pack(r Release) string {
	t := s.k.t
	t.Helper()
	dir := TempDir(t)
	hook := "#!/bin/sh\necho \"$KEDGE_ACTION " + r.Name + "\" >>\"$HOST_DIR/activations\"\n" + r.Activate + "\n"
	command := []string{"/bin/true"}
	if r.Probe != "" {
		command = []string{"/bin/sh", "-c", r.Probe}
	}
	probes := fmt.Sprintf(`{"health": {"kind": "exec", "command": %s, "runOnce": %t}}`, schemas.MustJSON(command), r.ProbeOnce)
	require.NoError(t, os.WriteFile(filepath.Join(dir, archive.Hook), []byte(hook), 0o755))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "health-checks.json"), []byte(probes), 0o644))
	packed, err := archive.Pack(dir, s.Releases)
	require.NoError(t, err)
	return packed.Release
}

// Manifest resolves the text of a fleet.yaml with a release for every channel, and signs it as at a time.
func (s *Site) Manifest(fleetYAML, release string, signedAt time.Time) *manifest.Signed {
	t := s.k.t
	t.Helper()
	fleet, _, err := manifest.Resolve("fleet.yaml", []byte(fleetYAML), manifest.Overrides{Release: release})
	require.NoError(t, err)
	signed, err := manifest.Sign("fleet.resolved.json", schemas.MustJSON(fleet), s.key, "", signedAt)
	require.NoError(t, err)
	return signed
}

// Write writes a manifest and its signature to files of their own, and returns the manifest's.
func (s *Site) Write(signed *manifest.Signed) string {
	s.k.t.Helper()
	name := filepath.Join("manifests", signed.Digest[:12]+".json")
	s.k.Write(name+".sig", string(signed.Signature))
	return s.k.Write(name, string(signed.Data))
}

// Sign is Manifest as of now, then Write.
func (s *Site) Sign(fleetYAML, release string) string {
	s.k.t.Helper()
	return s.Write(s.Manifest(fleetYAML, release, time.Now()))
}

// Publish runs `kedge fleet publish --json`, with further arguments such as --wait.
func (s *Site) Publish(file string, args ...string) Result {
	s.k.t.Helper()
	return s.k.Run(append([]string{"fleet", "publish", file, "--trust", s.TrustFile, "--json"}, args...)...)
}
