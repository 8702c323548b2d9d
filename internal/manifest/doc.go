// Package manifest reads, resolves, signs and verifies fleet manifests: the
// signed statement of which release every host is to run, and by what policy.
//
// The format is nixfleet's fleet.resolved.json with a few optional keys of
// our own. The package does no I/O and reads no clock.
//
//	trust, err := manifest.ParseTrust("trust.json", trustJSON)
//	signed, err := manifest.Verify("fleet.resolved.json", data, sig, trust, now)
//	assignment, ok := signed.Fleet.Assignment("web-1")
package manifest
