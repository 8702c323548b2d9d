package serve

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/policy"
)

// graph returns the graph that the path names, and what the caller may do there.
func (c *call) graph() (*graph, grants, error) {
	id := c.PathValue("graph")
	if g, ok := c.revision.graphs[id]; ok {
		return g, g.grantsOf(c.who), nil
	}
	if !cluster.IsID(id) {
		return nil, grants{}, refuse(http.StatusBadRequest, "%.140q is not a valid graph id", id)
	}
	return nil, grants{}, refuse(http.StatusNotFound, "graph %q not found", id)
}

// graphFor is graph for a route that takes one action.
func (c *call) graphFor(action policy.Action) (*graph, error) {
	g, may, err := c.graph()
	if err != nil {
		return nil, err
	}
	return g, c.authorize(g, may, action)
}

func (c *call) authorize(g *graph, may grants, action policy.Action) error {
	switch {
	case action == policy.Read && may.read, action == policy.Change && may.change:
		return nil
	case g.applied.Policy == nil:
		return refuse(http.StatusForbidden, "graph %q has no policy, so a token may only read it", g.id)
	}
	return refuse(http.StatusForbidden, "policy denies %s on graph %q to actor %q", action, g.id, c.who.actor)
}

func actionOf(decl *query.Decl) policy.Action {
	if decl.Mutation() {
		return policy.Change
	}
	return policy.Read
}

func (s *Server) listGraphs(c *call) ([]byte, error) {
	if p := c.revision.policy; p == nil || !p.Allows(c.who.actor, policy.GraphList, "") {
		return nil, refuse(http.StatusForbidden, "listing graphs needs graph_list, from a policy that applies to the cluster")
	}
	type entry struct {
		ID  string `json:"graph_id"`
		URI string `json:"uri"`
	}
	var graphs []entry
	for _, id := range slices.Sorted(maps.Keys(c.revision.graphs)) {
		graphs = append(graphs, entry{id, c.revision.graphs[id].uri})
	}
	return json.Marshal(map[string][]entry{"graphs": graphs})
}

func (s *Server) showSchema(c *call) ([]byte, error) {
	g, err := c.graphFor(policy.Read)
	if err != nil {
		return nil, err
	}
	return json.Marshal(map[string]string{"schema_source": g.applied.Schema.Source, "schema_digest": g.applied.Schema.Digest})
}

func (s *Server) refuseSchema(*call) ([]byte, error) {
	return nil, refuse(http.StatusConflict, "schemas belong to the cluster directory: edit the file, and run `kedge cluster apply`")
}

func (s *Server) listQueries(c *call) ([]byte, error) {
	g, err := c.graphFor(policy.Read)
	if err != nil {
		return nil, err
	}
	type entry struct {
		Name        string        `json:"name"`
		ToolName    string        `json:"tool_name"`
		Description string        `json:"description,omitempty"`
		Instruction string        `json:"instruction,omitempty"`
		Mutation    bool          `json:"mutation"`
		Params      []query.Param `json:"params"`
	}
	queries := []entry{}
	for _, d := range g.applied.Queries {
		queries = append(queries, entry{d.Name, d.Name, d.Description, d.Instruction, d.Mutation(), append([]query.Param{}, d.Params...)})
	}
	return json.Marshal(map[string][]entry{"queries": queries})
}

// arguments are what every body that runs a query may hold.
type arguments struct {
	Params   map[string]json.RawMessage `json:"params"`
	Branch   string                     `json:"branch"`
	Snapshot string                     `json:"snapshot"`
}

func (a arguments) checkTarget() error {
	switch {
	case a.Snapshot != "":
		return refuse(http.StatusBadRequest, "snapshots are not supported: leave `snapshot` out")
	case a.Branch != "" && a.Branch != policy.Branch:
		return refuse(http.StatusBadRequest, "there is no branch %.60q: only %q exists", a.Branch, policy.Branch)
	}
	return nil
}

// decode reads an optional JSON body. A misspelt key is refused, since a query
// with optional parameters would otherwise run without them.
func decode[T interface{ checkTarget() error }](body []byte, into *T) error {
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\uFEFF"))))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return refuse(http.StatusBadRequest, "malformed body: %s cannot be a JSON %s", cmp.Or(mismatch.Field, "the body"), mismatch.Value)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return refuse(http.StatusBadRequest, "malformed body: %v", err)
	}
	if err == nil && len(bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))[decoder.InputOffset():])) > 0 {
		return refuse(http.StatusBadRequest, "malformed body: text follows the JSON object")
	}
	return (*into).checkTarget()
}

// invoke runs a stored query behind two gates. The first hides which queries exist.
func (s *Server) invoke(c *call) ([]byte, error) {
	g, may, err := c.graph()
	if err != nil {
		return nil, err
	}
	var body struct {
		arguments
		ExpectMutation *bool `json:"expect_mutation"`
	}
	if err := decode(c.body, &body); err != nil {
		return nil, err
	}
	statement, exists := g.queries[c.PathValue("name")]
	if !may.invoke || !exists {
		return nil, refuse(http.StatusNotFound, "stored query not found")
	}
	decl := statement.Decl()
	if body.ExpectMutation != nil && *body.ExpectMutation != decl.Mutation() {
		return nil, refuse(http.StatusBadRequest, "expect_mutation is %t, which query %q is not", *body.ExpectMutation, decl.Name)
	}
	if err := c.authorize(g, may, actionOf(decl)); err != nil {
		return nil, err
	}
	return s.run(c, statement, body.Params)
}

func (s *Server) query(c *call) ([]byte, error)  { return s.runText(c, policy.Read) }
func (s *Server) mutate(c *call) ([]byte, error) { return s.runText(c, policy.Change) }

// runText runs a query whose text the caller sent.
func (s *Server) runText(c *call, action policy.Action) ([]byte, error) {
	g, err := c.graphFor(action)
	if err != nil {
		return nil, err
	}
	var body struct {
		arguments
		Query string `json:"query"`
		Name  string `json:"name"`
	}
	if err := decode(c.body, &body); err != nil {
		return nil, err
	}
	decl, err := pick(body.Query, body.Name)
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "%v", err)
	}
	if actionOf(decl) != action {
		return nil, refuse(http.StatusBadRequest, "query %q is for the other route: /query reads, and /mutate writes", decl.Name)
	}
	statement, err := g.Prepare(decl)
	if err != nil {
		return nil, err
	}
	defer func() { _ = statement.Close() }()
	return s.run(c, statement, body.Params)
}

func pick(text, name string) (*query.Decl, error) {
	if text == "" {
		return nil, errors.New("the body has no `query`")
	}
	decls, err := query.Parse("query", []byte(text))
	if err != nil {
		return nil, err
	}
	return query.Select(decls, name)
}

func (s *Server) run(c *call, statement *store.Statement, params map[string]json.RawMessage) ([]byte, error) {
	if statement.Decl().Mutation() {
		if err := s.writers.enter(c.who.actor); err != nil {
			return nil, err
		}
		defer s.writers.leave(c.who.actor)
	}
	answer, err := Run(c.ctx, statement, params, c.who.actor)
	if err != nil {
		return nil, err
	}
	return answer.MarshalJSON()
}

func (s *Server) load(c *call) ([]byte, error) {
	g, err := c.graphFor(policy.Change)
	if err != nil {
		return nil, err
	}
	options := c.URL.Query()
	for key := range options {
		if key != "mode" && key != "branch" { // a misspelt mode would otherwise append
			return nil, refuse(http.StatusBadRequest, "unknown parameter %.60q: a load takes mode and branch", key)
		}
	}
	if err := (arguments{Branch: options.Get("branch")}).checkTarget(); err != nil {
		return nil, err
	}
	mode, err := store.ParseMode(cmp.Or(options.Get("mode"), "append"))
	if err != nil {
		return nil, refuse(http.StatusBadRequest, "%v", err)
	}
	if err := s.writers.enter(c.who.actor); err != nil {
		return nil, err
	}
	defer s.writers.leave(c.who.actor)
	change, err := g.Load(c.ctx, "body", bytes.NewReader(c.body), mode)
	if err != nil {
		return nil, err
	}
	return Answer{Change: change, Actor: c.who.actor}.MarshalJSON()
}

// maxWrites keeps one actor from filling the queue for a graph's single writer.
const maxWrites = 16

// writers counts each actor's writes in flight.
type writers struct {
	mu       sync.Mutex
	inFlight map[string]int
}

func (w *writers) enter(actor string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.inFlight[actor] >= maxWrites {
		return refuse(http.StatusTooManyRequests, "you have %d writes in flight: wait for one to finish", maxWrites)
	}
	w.inFlight[actor]++
	return nil
}

func (w *writers) leave(actor string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inFlight[actor]--
}
