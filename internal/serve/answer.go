package serve

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/kedgeworks/kedge/internal/graph/sqlgen"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/policy"
)

// Answer is what a query gave: Rows for a read, and otherwise a Change.
type Answer struct {
	Query  string
	Rows   *store.Rows
	Change store.Change
	Actor  string
}

// Run runs a statement of either kind.
func Run(ctx context.Context, statement *store.Statement, params map[string]json.RawMessage, actor string) (a Answer, err error) {
	a = Answer{Query: statement.Decl().Name, Actor: actor}
	if statement.Decl().Mutation() {
		a.Change, err = statement.Mutate(ctx, params)
	} else {
		a.Rows, err = statement.Read(ctx, params)
	}
	return a, err
}

// MarshalJSON returns the body of the query routes.
func (a Answer) MarshalJSON() ([]byte, error) {
	if a.Rows == nil {
		return json.Marshal(a.mutationBody())
	}
	// Reads are the hot path. A query's name is an identifier, but a column
	// without an alias may be named by any expression.
	body := append(make([]byte, 0, 512), `{"query_name":"`...)
	body = append(body, a.Query...)
	body = append(body, `","target":{"branch":"`+policy.Branch+`","snapshot":null},"row_count":`...)
	body = strconv.AppendInt(body, int64(len(a.Rows.Values)), 10)
	body = append(body, `,"columns":[`...)
	for i, column := range a.Rows.Columns {
		if i > 0 {
			body = append(body, ',')
		}
		body = sqlgen.AppendJSON(body, column)
	}
	body = a.Rows.AppendJSON(append(body, `],"rows":`...))
	return append(body, '}'), nil
}

type mutationBody struct {
	Branch string      `json:"branch"`
	Query  string      `json:"query_name,omitempty"`
	Nodes  int64       `json:"affected_nodes"`
	Edges  int64       `json:"affected_edges"`
	Actor  *string     `json:"actor_id"`
	Commit *commitBody `json:"commit"`
}

type commitBody struct {
	ID           string    `json:"graph_commit_id"`
	Branch       string    `json:"graph_branch"`
	Version      int64     `json:"graph_manifest_version"`
	Parent       *string   `json:"parent_commit_id"`
	MergedParent *string   `json:"merged_parent_commit_id"`
	Actor        *string   `json:"actor_id"`
	CreatedAt    time.Time `json:"created_at"`
}

func (a Answer) mutationBody() mutationBody {
	body := mutationBody{Branch: policy.Branch, Query: a.Query, Nodes: a.Change.Nodes, Edges: a.Change.Edges, Actor: orNull(a.Actor)}
	if c := a.Change.Commit; c != nil {
		body.Commit = &commitBody{ID: c.ID, Branch: policy.Branch, Version: c.Version, Parent: orNull(c.Parent), Actor: body.Actor, CreatedAt: c.At}
	}
	return body
}

func orNull(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}
