package cli

import (
	"cmp"
	"os"
	"slices"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/serve"
	"github.com/kedgeworks/kedge/internal/version"
)

func init() {
	register(command{
		name: "serve", summary: "answer queries over HTTP from a cluster's applied revision", roles: []string{"serve"},
		about: "It needs no Temporal or NATS, takes no lock and never sees an unapplied edit.\n" +
			"Tokens come from KEDGE_TOKENS_FILE or KEDGE_TOKENS_JSON: an object of actors and their tokens.",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "cluster", EnvVars: []string{"KEDGE_CLUSTER"}, Usage: "serve the cluster directory or bucket URL `ROOT`"},
			&urfave.StringFlag{Name: "bind", EnvVars: []string{"KEDGE_SERVE_BIND"}, Value: "127.0.0.1:8080", Usage: "listen on `HOST:PORT`"},
			&urfave.BoolFlag{Name: "unauthenticated", Usage: "with no tokens and no policies, let anyone read and write [$KEDGE_UNAUTHENTICATED]"},
			&urfave.BoolFlag{Name: "watch", Usage: "take up new revisions and a changed token file"},
			timeFlag("watch-interval", "500ms", "look for them every `TIME`"),
			// omnigraph's: the first is always so, and the others are refused with the reason.
			&urfave.BoolFlag{Name: "require-all-graphs", Hidden: true},
			&urfave.StringFlag{Name: "target", Hidden: true},
			&urfave.StringFlag{Name: "config", Hidden: true},
		},
		example: "KEDGE_TOKENS_FILE=tokens.json kedge serve --cluster catalogue --watch",
		run:     runServe,
	})
}

func runServe(in *invocation) error {
	options := serve.Options{
		Tokens: os.Getenv, Version: version.String(), Log: in.logger(),
		Unauthenticated: in.flags.Bool("unauthenticated") || isOn(cmp.Or(os.Getenv("KEDGE_UNAUTHENTICATED"), os.Getenv("OMNIGRAPH_UNAUTHENTICATED"))),
	}
	switch {
	case in.flags.IsSet("target") || in.flags.IsSet("config"):
		return in.misuse("--cluster is the only source that a server reads, and cannot be combined with --target or --config")
	case in.flags.String("cluster") == "":
		return in.misuse("--cluster is missing")
	case in.duration("watch-interval") == 0:
		return in.misuse("--watch-interval must be positive")
	case in.flags.Bool("watch"):
		options.Watch = in.duration("watch-interval")
	}
	location, err := reconcile.Locate(in.flags.String("cluster"))
	if err != nil {
		return err
	}
	return in.withRoot(location, func(root *reconcile.Root) error {
		server, err := serve.Boot(in.ctx, root, options)
		if err != nil {
			return reconcile.Classify(err)
		}
		defer server.Close()
		listener, err := freeport.Listen(in.flags.String("bind"))
		if err != nil {
			return err
		}
		in.report(struct {
			Address string `json:"address"`
		}{listener.Addr().String()}, func() { in.say("KEDGE_LISTEN_ADDR=%s", listener.Addr()) })
		options.Log.Info("ready", "role", "serve", "address", listener.Addr().String(), "cluster", root.String(), "revision", server.Revision())
		return server.Serve(in.ctx, listener)
	})
}

func isOn(value string) bool {
	return !slices.Contains([]string{"", "0", "false", "no", "off"}, strings.ToLower(strings.TrimSpace(value)))
}
