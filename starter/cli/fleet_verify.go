package cli

import (
	"cmp"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/fleetstore"
	"github.com/kedgeworks/kedge/internal/manifest"
)

func init() {
	register(command{
		name: "fleet verify", args: "FILE", summary: "check a manifest's signature and freshness",
		about:   "The signature is in FILE.sig, and --trust defaults to trust.json.\nIt exits 0 if an agent would accept the manifest, and 1 if not.",
		example: "kedge fleet verify fleet.resolved.json --trust trust.json",
		flags: []urfave.Flag{
			&urfave.TimestampFlag{Name: "now", Layout: time.RFC3339, Usage: "judge as at `DATE`, such as 2026-06-01T12:00:00Z"},
		},
		borrows: []string{"trust"},
		run:     runFleetVerify,
	})
}

func runFleetVerify(in *invocation) error {
	file, now := in.args[0], time.Now()
	if given := in.flags.Timestamp("now"); given != nil {
		now = *given
	}
	trust, err := fleetstore.ReadTrust(cmp.Or(in.settings.Trust, "trust.json"))
	if err != nil {
		return err
	}
	offered, err := fleetstore.ReadSigned(file)
	if err != nil {
		return err
	}
	signed, err := manifest.Verify(file, offered.Manifest, offered.Signature, trust, now)
	if err != nil {
		return err
	}
	in.reportSignature("verified", file, signed)
	return nil
}
