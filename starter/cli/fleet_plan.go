package cli

import (
	"cmp"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/fleet"
	"github.com/kedgeworks/kedge/internal/manifest"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	describeGroup("fleet", "sign releases and roll them out across hosts")
	register(command{
		name: "fleet plan", args: "FILE", summary: "show the order in which a manifest's hosts would go",
		about: "It runs the real planner as if every host were healthy, and needs no server or signature.\n" +
			"FILE is a fleet.resolved.json or a fleet.yaml. Hosts with the same step would be in flight together.",
		example: "kedge fleet plan fleet.resolved.json\nkedge fleet plan fleet.yaml --release next",
		flags:   []urfave.Flag{&urfave.StringFlag{Name: "release", Usage: "plan as if the hosts that have no release had `RELEASE`"}},
		run:     runFleetPlan,
	})
}

func runFleetPlan(in *invocation) error {
	content, err := in.readFleet(in.args[0])
	if err != nil {
		return err
	}
	for name, host := range content.Hosts {
		host.ClosureHash = cmp.Or(host.ClosureHash, in.flags.String("release"))
		content.Hosts[name] = host
	}
	forecasts, warnings := fleet.Forecast(in.args[0], content)
	// Resolving warns of some of the same things, and knows their lines.
	resolved := slices.Clone(in.warnings)
	in.warn(slices.DeleteFunc(warnings, func(warning schemas.Diagnostic) bool {
		return slices.ContainsFunc(resolved, func(earlier schemas.Diagnostic) bool { return earlier.Code == warning.Code })
	})...)
	in.report(struct {
		Rollouts []schemas.RolloutForecast `json:"rollouts"`
	}{forecasts}, func() { in.printForecasts(forecasts) })
	return nil
}

func (in *invocation) readFleet(file string) (*manifest.Fleet, error) {
	text, err := userfile.Read(file)
	if err != nil {
		return nil, err
	}
	if extension := strings.ToLower(filepath.Ext(file)); extension != ".yaml" && extension != ".yml" {
		return manifest.Parse(file, text)
	}
	content, warnings, err := manifest.Resolve(file, text, manifest.Overrides{})
	// The forecast says this too, unless --release has mended it.
	in.warn(slices.DeleteFunc(warnings, func(warning schemas.Diagnostic) bool { return warning.Code == "no_release" })...)
	return content, err
}

func (in *invocation) printForecasts(forecasts []schemas.RolloutForecast) {
	var rows [][]string
	for _, forecast := range forecasts {
		for i, batch := range forecast.Batches {
			rows = append(rows, []string{forecast.Channel, strconv.Itoa(forecast.Steps[i]), strings.Join(batch, " ")})
		}
		for _, host := range forecast.Held {
			rows = append(rows, []string{forecast.Channel, "never", host.Host + " (" + host.Reason + ")"})
		}
	}
	if len(rows) == 0 {
		in.say("no host has a release, so nothing would be rolled out; --release plans as if all had one")
		return
	}
	in.table([]string{"CHANNEL", "STEP", "HOSTS"}, rows)
}
