package fleetstore

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// ReadSigned reads a manifest and the FILE.sig beside it. A missing signature is left for verification to refuse.
func ReadSigned(file string) (signed schemas.SignedManifest, err error) {
	if extension := filepath.Ext(file); extension == ".yaml" || extension == ".yml" {
		return signed, diag.Pos{Path: file}.Errorf("manifest_not_resolved", "this is a fleet's source, not a signed manifest").
			WithRemedy("run `kedge fleet resolve` on it, then `kedge fleet sign`")
	}
	if signed.Manifest, err = userfile.Read(file); err == nil {
		signed.Signature, err = readIfThere(file + ".sig")
	}
	return signed, err
}

func readIfThere(file string) ([]byte, error) {
	data, err := os.ReadFile(file)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

// StartFromFile stores a signed manifest, with the trust.json beside it if
// there is one, and describes the HostRollout that takes one channel onto it.
func StartFromFile(ctx context.Context, bundles *source.Store, file, channel, actor string) (start schemas.Start, err error) {
	signed, err := ReadSigned(file)
	if err != nil {
		return start, err
	}
	trust, err := readIfThere(filepath.Join(filepath.Dir(file), "trust.json"))
	if err != nil {
		return start, err
	}
	bundle, err := schemas.NewManifestBundle(signed.Manifest, signed.Signature, trust)
	if err != nil {
		return start, err
	}
	digest, err := bundles.PutBundleBytes(ctx, bundle)
	return schemas.Start{
		Workflow: schemas.WorkflowHostRollout, Input: schemas.MustJSON(schemas.HostRolloutInput{Channel: channel, Manifest: digest, Actor: actor}),
		Summary: "roll out channel " + channel, Subject: channel, Bundles: []schemas.Digest{digest},
	}, err
}
