package cli

import (
	"io"
	"strconv"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

func init() {
	register(command{
		name: "cluster export", args: "[FILE]", summary: "write a graph as JSON Lines that load reads back",
		about: "It writes one moment of the graph, to FILE or to standard output.",
		flags: clusterFlags(graphFlag(),
			outFlag("", "another way to give `FILE`"),
			&urfave.StringFlag{Name: "dropped", Usage: "write the dropped data with this `NAME` (see kedge cluster dropped)"},
		),
		example: "kedge cluster export --config catalogue --graph services > services.jsonl",
		run:     runClusterExport,
	})
	register(command{
		name: "cluster dropped", args: "[DIR]", summary: "list the dropped data that is still kept", flags: clusterFlags(graphFlag()),
		about:   "A deleted graph, type or property is kept for 30 days. `kedge cluster export --dropped NAME` writes it out.",
		example: "kedge cluster dropped --config catalogue --graph services",
		run:     runClusterDropped,
	})
}

func runClusterExport(in *invocation) error {
	path := in.flags.String("out")
	switch {
	case len(in.args) > 0 && path != "":
		return in.misuse("give FILE or --out, not both")
	case len(in.args) > 0:
		path = in.args[0]
	}
	if path == "" || path == "-" {
		if in.json {
			return in.misuse("--json needs a FILE, since the rows would share standard output with it")
		}
		return in.exportGraph(func(write func(io.Writer) error) error { return write(in.stdout) })
	}
	if err := in.exportGraph(func(write func(io.Writer) error) error { return writeFile(path, write) }); err != nil {
		return err
	}
	in.report(struct {
		File string `json:"file"`
	}{path}, func() { in.say("Wrote %s.", path) })
	return nil
}

// exportGraph calls deliver only once it has found the graph, so that a wrong name leaves the destination alone.
func (in *invocation) exportGraph(deliver func(write func(io.Writer) error) error) error {
	name := in.flags.String("dropped")
	if name == "" {
		return in.withGraph(func(_ string, graph *store.Graph, _ *cluster.Graph) error {
			return deliver(func(w io.Writer) error { return graph.Export(in.ctx, w) })
		})
	}
	return in.withPastGraph(func(root *reconcile.Root, id string) error {
		return deliver(func(w io.Writer) error { return root.Graphs.ExportDropped(in.ctx, id, name, w) })
	})
}

// withPastGraph is for a graph that is applied, or has been deleted.
func (in *invocation) withPastGraph(use func(root *reconcile.Root, id string) error) error {
	return in.withCluster(func(root *reconcile.Root) error {
		state, err := root.Published(in.ctx)
		if err != nil {
			return err
		}
		ids := state.Applied.Resources.Graphs()
		for address := range state.Observations {
			if address.Kind() == cluster.KindGraph {
				ids = append(ids, address.Name())
			}
		}
		id, err := in.chooseGraph(ids)
		if err != nil {
			return err
		}
		return use(root, id)
	})
}

func runClusterDropped(in *invocation) error {
	return in.withPastGraph(func(root *reconcile.Root, id string) error {
		dropped, err := root.Graphs.Dropped(in.ctx, id)
		if err != nil {
			return err
		}
		var rows [][]string
		for _, d := range dropped {
			rows = append(rows, []string{d.Name, strconv.FormatInt(d.Rows, 10), when(d.At), when(d.KeptUntil)})
		}
		in.report(struct {
			Dropped []store.Dropped `json:"dropped"`
		}{append([]store.Dropped{}, dropped...)}, func() { in.table([]string{"NAME", "ROWS", "DROPPED", "KEPT UNTIL"}, rows) })
		return nil
	})
}
