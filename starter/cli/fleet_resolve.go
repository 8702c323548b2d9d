package cli

import (
	"encoding/json"
	"os"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/userfile"
)

func init() {
	register(command{
		name: "fleet resolve", args: "FILE", summary: "turn hosts, tags, channels and selectors into a manifest",
		about:   "FILE is a fleet.yaml. The manifest is nixfleet's fleet.resolved.json, not yet signed.",
		example: "kedge fleet resolve fleet.yaml --release \"$(kedge fleet pack app)\" --out fleet.resolved.json",
		flags: []urfave.Flag{
			outFlag("", "write the manifest to `FILE` (default: standard output)"),
			&urfave.StringSliceFlag{Name: "release", Usage: "give every channel this `RELEASE`, or one channel with CHANNEL=RELEASE"},
			&urfave.StringFlag{Name: "ref", Usage: "name the rollouts CHANNEL@`REF`", DefaultText: "a digest of the content"},
		},
		run: runFleetResolve,
	})
}

func runFleetResolve(in *invocation) error {
	source, out := in.args[0], in.outFile()
	overrides, err := in.fleetOverrides()
	if err != nil {
		return err
	}
	text, err := userfile.Read(source)
	if err != nil {
		return err
	}
	if isSameFile(source, out) {
		return in.misuse("--out would overwrite %s", source)
	}
	fleet, warnings, err := manifest.Resolve(source, text, overrides)
	if err != nil {
		return err
	}
	in.warn(warnings...)
	resolved, err := json.MarshalIndent(fleet, "", "  ")
	if err != nil {
		return err
	}
	resolved = append(resolved, '\n')
	if out != "" {
		err = writeBytes(out, resolved)
	} else if !in.json {
		_, err = in.stdout.Write(resolved)
	}
	if err != nil {
		return err
	}
	in.report(struct {
		Ref      string          `json:"ref"`
		File     string          `json:"file,omitempty"`
		Manifest *manifest.Fleet `json:"manifest"`
	}{fleet.Meta.CICommit, out, fleet}, func() {
		if out != "" {
			in.say("wrote %s, with ref %s", out, fleet.Meta.CICommit)
		}
	})
	return nil
}

func (in *invocation) fleetOverrides() (manifest.Overrides, error) {
	overrides := manifest.Overrides{Ref: in.flags.String("ref"), Releases: map[string]string{}}
	for _, given := range in.flags.StringSlice("release") {
		switch channel, release, named := strings.Cut(given, "="); {
		case given == "" || named && release == "": // as when the command that was to print it failed
			return overrides, in.misuse("--release %q names no release", given)
		case named:
			overrides.Releases[channel] = release
		default:
			overrides.Release = given
		}
	}
	return overrides, nil
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}
