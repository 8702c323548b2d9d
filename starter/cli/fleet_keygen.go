package cli

import (
	"encoding/json"
	"errors"
	"io/fs"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/pki"
)

const defaultReleaseKey = "release.key"

func init() {
	register(command{
		name: "fleet keygen", summary: "make a release key, and a trust file that names it",
		about:   "The key signs manifests: keep it from the control plane and the hosts. They get the trust file.\nNeither file is ever overwritten.",
		example: "kedge fleet keygen --key release.key --trust trust.json",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "key", Value: defaultReleaseKey, Usage: "write the private key to `FILE`"},
			&urfave.StringFlag{Name: "trust", Value: "trust.json", Usage: "write the trust file to `FILE`"},
			&urfave.StringFlag{Name: "algorithm", Value: string(manifest.Ed25519), Usage: "make a key for `NAME`: ed25519 or ecdsa-p256"},
		},
		run: runFleetKeygen,
	})
}

func runFleetKeygen(in *invocation) error {
	keyFile, trustFile := in.flags.String("key"), in.flags.String("trust")
	key, err := manifest.GenerateKey(manifest.Algorithm(in.flags.String("algorithm")))
	if err != nil {
		return in.misuse("%v", err)
	}
	public, publicErr := manifest.PublicKey(key)
	private, privateErr := pki.EncodeKey(key)
	trust, trustErr := json.MarshalIndent(manifest.NewTrust(public), "", "  ")
	if err := errors.Join(publicErr, privateErr, trustErr); err != nil {
		return err
	}
	if err := atomicfile.Create(keyFile, private, 0o600); errors.Is(err, fs.ErrExist) {
		return diag.Pos{Path: keyFile}.Errorf("file_exists", "the file exists already").WithRemedy("give the new key another --key")
	} else if err != nil {
		return unwritable(keyFile, err)
	}
	if err := atomicfile.Create(trustFile, append(trust, '\n'), 0o644); errors.Is(err, fs.ErrExist) {
		in.warn(diag.Pos{Path: trustFile}.Warnf("trust_exists", "the trust file exists already, and does not name the new key").
			WithRemedy("to rotate, add the public key to its ciReleaseKey"))
		trustFile = ""
	} else if err != nil {
		return unwritable(trustFile, err)
	}
	in.report(struct {
		KeyFile   string       `json:"key_file"`
		TrustFile string       `json:"trust_file,omitempty"`
		Key       manifest.Key `json:"key"`
	}{keyFile, trustFile, public}, func() {
		in.say("wrote the private key to %s", keyFile)
		if trustFile != "" {
			in.say("wrote the trust file to %s", trustFile)
		}
		in.say(`public key: {"algorithm": %q, "public": %q}`, public.Algorithm, public.Public)
	})
	return nil
}
