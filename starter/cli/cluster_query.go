package cli

import (
	"encoding/json"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/serve"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "cluster query", args: "NAME", summary: "run a stored query of the applied revision",
		about:   "It opens the graph itself, so no server and no policy is involved. Give a list or a vector as a JSON array, or with commas.",
		flags:   clusterFlags(graphFlag(), &urfave.StringSliceFlag{Name: "param", Usage: "give a parameter as `NAME=VALUE`", KeepSpace: true}),
		example: "kedge cluster query --config catalogue --graph services impact_of_host --param host=db-1",
		run:     runClusterQuery,
	})
}

func runClusterQuery(in *invocation) error {
	return in.withGraph(func(id string, graph *store.Graph, applied *cluster.Graph) error {
		decl, err := storedQuery(id, applied, in.args[0])
		if err != nil {
			return err
		}
		params, err := in.queryParams(decl)
		if err != nil {
			return err
		}
		statement, err := graph.Prepare(decl)
		if err != nil {
			return err
		}
		answer, err := serve.Run(in.ctx, statement, params, actor())
		if err != nil {
			return diag.Errorf("query_failed", "%v", err)
		}
		in.report(answer, func() { in.printAnswer(answer) })
		return nil
	})
}

func storedQuery(id string, applied *cluster.Graph, name string) (*query.Decl, error) {
	var names []string
	for _, decl := range applied.Queries {
		if decl.Name == name {
			return decl, nil
		}
		names = append(names, decl.Name)
	}
	return nil, diag.Errorf("query_not_found", "graph %s has no applied query %.140q", id, name).WithRemedy("%s", diag.Suggest(name, names))
}

// queryParams reads each value by its declared type, so that text which looks like a number stays text.
func (in *invocation) queryParams(decl *query.Decl) (map[string]json.RawMessage, error) {
	texts := map[string]string{}
	for _, given := range in.flags.StringSlice("param") {
		name, text, ok := strings.Cut(strings.TrimPrefix(given, "$"), "=")
		if !ok {
			return nil, in.misuse("--param %.80q is not NAME=VALUE", given)
		} else if _, twice := texts[name]; twice {
			return nil, in.misuse("the parameter %s is given twice", name)
		}
		texts[name] = text
	}
	params, err := decl.ParamsFromText(texts)
	if err != nil {
		return nil, in.misuse("%v", err)
	}
	return params, nil
}

func (in *invocation) printAnswer(answer serve.Answer) {
	if answer.Rows == nil {
		in.say("Changed %s and %s.", countOf(answer.Change.Nodes, "node", "nodes"), countOf(answer.Change.Edges, "edge", "edges"))
		return
	}
	var rows [][]string
	for _, values := range answer.Rows.Values {
		row := make([]string, len(values))
		for i, value := range values {
			row[i] = queryCell(value)
		}
		rows = append(rows, row)
	}
	in.table(answer.Rows.Columns, rows)
	in.progress("%s", countOf(len(rows), "row", "rows"))
}

func queryCell(value schema.Value) string {
	if text, ok := value.(string); ok {
		return text
	}
	return string(schemas.MustJSON(value))
}
