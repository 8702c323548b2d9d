package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/agent/archive"
	"github.com/kedgeworks/kedge/internal/diag"
)

func init() {
	register(command{
		name: "fleet pack", args: "DIR", summary: "make a directory into a release for the archive driver, and print its name",
		about:   "DIR holds an executable named activate, and probes in health-checks.json. Equal content gives an equal name.",
		example: "kedge fleet pack app --out releases",
		flags:   []urfave.Flag{outFlag("releases", "write the tarball into `DIR`, which agents take as their --source")},
		run:     runFleetPack,
	})
}

func runFleetPack(in *invocation) error {
	packed, err := archive.Pack(in.args[0], in.flags.String("out"))
	if err != nil {
		return err
	}
	if packed.Probes == 0 {
		in.warn(diag.Pos{Path: in.args[0]}.Warnf("no_probes", "the release has no probes, so only a failed activation can roll it back").
			WithRemedy("declare some in health-checks.json"))
	}
	in.report(packed, func() { in.say("%s", packed.Release) })
	return nil
}
