package cli

import (
	"errors"
	"io/fs"
	"os"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/userfile"
)

func init() {
	register(command{
		name: "fleet verify", args: "FILE", summary: "check a manifest's signature and freshness",
		about:   "The signature is in FILE.sig. It exits 0 if an agent would accept the manifest, and 1 if not.",
		example: "kedge fleet verify fleet.resolved.json --trust trust.json",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "trust", Value: "trust.json", Usage: "trust the release keys in `FILE`"},
			&urfave.TimestampFlag{Name: "now", Layout: time.RFC3339, Usage: "judge as at `TIME`, such as 2026-06-01T12:00:00Z"},
		},
		run: runFleetVerify,
	})
}

func runFleetVerify(in *invocation) error {
	file, trustFile, now := in.args[0], in.flags.String("trust"), time.Now()
	if given := in.flags.Timestamp("now"); given != nil {
		now = *given
	}
	trustText, err := userfile.Read(trustFile)
	if err != nil {
		return err
	}
	trust, err := manifest.ParseTrust(trustFile, trustText)
	if err != nil {
		return err
	}
	data, err := userfile.Read(file)
	if err != nil {
		return err
	}
	signature, err := os.ReadFile(file + ".sig")
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // Verify words the lack of one
		return err
	}
	signed, err := manifest.Verify(file, data, signature, trust, now)
	if err != nil {
		return err
	}
	in.reportSignature("verified", file, signed)
	return nil
}
