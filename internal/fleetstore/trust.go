package fleetstore

import (
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// ReadTrust reads a trust file. It is read for each manifest, so that keys rotate without a restart.
func ReadTrust(path string) (*manifest.Trust, error) {
	if path == "" {
		return nil, diag.Errorf(manifest.CodeNoTrustRoots, "no release key is trusted").
			WithRemedy("give --trust (or KEDGE_TRUST) the trust.json that `kedge fleet keygen` wrote")
	}
	data, err := userfile.Read(path)
	if err != nil {
		return nil, err
	}
	return manifest.ParseTrust(path, data)
}

// Verify checks a manifest against a trust file. The name serves messages.
func Verify(name string, signed schemas.SignedManifest, trustFile string) (*manifest.Signed, error) {
	trust, err := ReadTrust(trustFile)
	if err != nil {
		return nil, err
	}
	return manifest.Verify(name, signed.Manifest, signed.Signature, trust, time.Now())
}

// VerifyBy is Verify with the content of a trust file.
func VerifyBy(name string, signed schemas.SignedManifest, trustName string, trustData []byte) (*manifest.Signed, error) {
	trust, err := manifest.ParseTrust(trustName, trustData)
	if err != nil {
		return nil, err
	}
	return manifest.Verify(name, signed.Manifest, signed.Signature, trust, time.Now())
}
