package cli

import (
	"bytes"
	"encoding/json"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/userfile"
)

func init() {
	register(command{
		name: "fleet sign", args: "FILE", summary: "date a manifest and sign it",
		about:   "It sets meta.signedAt in FILE, and writes the signature to FILE.sig. Sign again to keep a manifest fresh.",
		example: "kedge fleet sign fleet.resolved.json --key release.key",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "key", Value: defaultReleaseKey, Usage: "sign with the private key in `FILE`"},
			&urfave.StringFlag{Name: "ref", Usage: "name the rollouts CHANNEL@`REF`", DefaultText: "the manifest's meta.ciCommit"},
		},
		run: runFleetSign,
	})
}

func runFleetSign(in *invocation) error {
	file, keyFile := in.args[0], in.flags.String("key")
	data, err := userfile.Read(file)
	if err != nil {
		return err
	}
	keyText, err := userfile.Read(keyFile)
	if err != nil {
		return err
	}
	key, err := pki.ParseKey(keyText)
	if err != nil {
		return diag.Pos{Path: keyFile}.Errorf("key_invalid", "%v", err).WithRemedy("make one with `kedge fleet keygen`")
	}
	signed, err := manifest.Sign(file, data, key, in.flags.String("ref"), time.Now())
	if err != nil {
		return err
	}
	var readable bytes.Buffer
	if err := json.Indent(&readable, signed.Data, "", "  "); err != nil {
		return err
	}
	if err := writeBytes(file, append(readable.Bytes(), '\n')); err != nil {
		return err
	}
	if err := writeBytes(file+".sig", signed.Signature); err != nil {
		return err
	}
	in.reportSignature("signed", file, signed)
	return nil
}

func (in *invocation) reportSignature(verb, file string, signed *manifest.Signed) {
	meta := signed.Fleet.Meta
	freshUntil := meta.SignedAt.Add(signed.Fleet.Freshness())
	in.report(struct {
		Manifest   string       `json:"manifest"`
		Ref        string       `json:"ref"`
		SignedAt   time.Time    `json:"signed_at"`
		FreshUntil time.Time    `json:"fresh_until"`
		Key        manifest.Key `json:"key"`
	}{signed.Digest, meta.CICommit, meta.SignedAt, freshUntil, signed.Signer}, func() {
		in.say("%s %s: ref %s, %s, fresh until %s", verb, file, meta.CICommit, signed.Signer.Algorithm, freshUntil.Format(time.RFC3339))
	})
}
