package cli

import (
	"os"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/userfile"
)

func init() {
	register(command{
		name: "cluster load", args: "FILE", summary: "load JSON Lines into a graph, all or nothing",
		about: "FILE may be - for standard input. With append, an id that exists is an error; merge replaces such rows;\n" +
			"overwrite replaces every row of the types that the file holds.",
		flags:   clusterFlags(graphFlag(), &urfave.StringFlag{Name: "mode", Value: string(store.Append), Usage: "`MODE`: append, merge or overwrite"}),
		example: "kedge cluster load --config catalogue --graph services catalogue/seed.jsonl",
		run:     runClusterLoad,
	})
}

func runClusterLoad(in *invocation) error {
	mode, err := store.ParseMode(in.flags.String("mode"))
	if err != nil {
		return in.misuse("%v", err)
	}
	name, file := "standard input", os.Stdin
	if in.args[0] != "-" {
		name = in.args[0]
		if file, err = os.Open(name); err != nil {
			return userfile.Unreadable(name, err)
		}
		defer func() { _ = file.Close() }()
	}
	return in.withGraph(func(id string, graph *store.Graph, _ *cluster.Graph) error {
		change, err := graph.Load(in.ctx, name, file, mode)
		if err != nil {
			return err
		}
		in.report(struct {
			Graph string     `json:"graph_id"`
			Mode  store.Mode `json:"mode"`
			Nodes int64      `json:"affected_nodes"`
			Edges int64      `json:"affected_edges"`
		}{id, mode, change.Nodes, change.Edges}, func() {
			in.say("Loaded %s and %s into %s.", countOf(change.Nodes, "node", "nodes"), countOf(change.Edges, "edge", "edges"), id)
		})
		return nil
	})
}
