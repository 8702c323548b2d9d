package cli

import (
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/stack"
)

func init() {
	register(command{
		name: "dev", summary: "keep the whole stack up on this machine, with Temporal's web UI", roles: []string{"worker", "bridge", "api"},
		about:   "Once ready it writes endpoints.json in the data dir. Commands with the same data dir attach to it.",
		example: "kedge dev --random-ports",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "random-ports", Usage: "listen on free ports, the same as last time where it can"},
			&urfave.StringFlag{Name: "roles", Value: "worker,bridge,api", Usage: "run only these `ROLES`; none leaves the servers alone"},
		},
		run: runDev,
	})
}

func runDev(in *invocation) error {
	roles, err := in.devRoles()
	if err != nil {
		return err
	}
	dev, err := stack.ClaimDev(in.ctx, in.settings, in.flags.Bool("random-ports"))
	if err != nil {
		return err
	}
	defer dev.Release()
	defer in.close()
	in.settings.Bind = dev.API
	listening := dev.Endpoints
	s, err := in.openWith(needTemporal, stack.Options{Dev: &listening})
	if err != nil {
		return err
	}
	running, err := in.host.StartRoles(in.ctx, s, roles)
	if err != nil {
		return err
	}
	defer running.Stop()
	if err := dev.Announce(s, running); err != nil {
		return err
	}
	in.report(dev.Endpoints, nil)
	in.progress("Kedge is up, with its state in %s. Ctrl-C stops it.", in.settings.DataDir)
	for _, line := range [][3]string{{"web UI", "http://", dev.UI}, {"Temporal", "", dev.Temporal}, {"NATS", "", dev.NATS}, {"API", "https://", dev.API}} {
		if line[2] != "" {
			in.progress("  %-9s %s%s", line[0], line[1], line[2])
		}
	}
	<-in.ctx.Done()
	return nil
}

func (in *invocation) devRoles() (roles stack.Roles, err error) {
	flags := map[string]*bool{"worker": &roles.Worker, "bridge": &roles.Bridge, "api": &roles.API, "none": new(bool)}
	for name := range strings.SplitSeq(in.flags.String("roles"), ",") {
		runs, known := flags[strings.TrimSpace(name)]
		if !known {
			return roles, in.misuse("there is no role %q: use worker, bridge, api or none", name)
		}
		*runs = true
	}
	return roles, nil
}
