package store_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

// naive is the reference for what a query means. It reads JSON Lines into maps
// and tries every assignment of rows to variables. With the store it shares the
// parser, the type checker and the splitting of text into terms.
type naive struct {
	t        testing.TB
	rows     map[*schema.Entity][]record
	embedder store.Embedder

	params []any        // of the query that runs
	ranked []assignment // its rows, which rrf ranks
}

// record holds a row's values by property. Its id and ends are under "@id",
// "@src" and "@dst".
type record map[string]any

func (r record) id() string { return r["@id"].(string) }

func recordKey(p *schema.Property) string {
	if p == schema.ID || p == schema.Src || p == schema.Dst {
		return "@" + p.Name
	}
	return p.Name
}

type assignment map[*query.Var]record

func readNaive(t testing.TB, s *schema.Schema, lines string) *naive {
	n := &naive{t: t, rows: map[*schema.Entity][]record{}, embedder: mockEmbedder(t)}
	for i, text := range strings.Split(lines, "\n") {
		if text = strings.TrimSpace(text); text == "" || strings.HasPrefix(text, "//") {
			continue
		}
		var line struct {
			Type, Edge, From, To string
			Data                 map[string]json.RawMessage
		}
		require.NoError(t, json.Unmarshal([]byte(text), &line))
		e, r := s.Node(line.Type), record{"@id": fmt.Sprintf("line %09d", i)}
		if e == nil {
			e, r["@src"], r["@dst"] = s.Edge(line.Edge), line.From, line.To
		}
		if id := n.decode(schema.ID.Type, line.Data["id"]); id != nil {
			r["@id"] = id
		}
		for _, p := range e.Properties {
			r[p.Name] = n.decode(p.Type, line.Data[p.Name])
		}
		n.put(e, r)
	}
	return n
}

func (n *naive) put(e *schema.Entity, r record) {
	var key []string
	for _, p := range e.Key {
		key = append(key, fmt.Sprint(r[p.Name]))
	}
	if len(key) == 1 {
		r["@id"] = key[0]
	} else if len(key) > 1 {
		r["@id"] = `["` + strings.Join(key, `","`) + `"]`
	}
	n.rows[e] = append(slices.DeleteFunc(n.rows[e], func(o record) bool { return o.id() == r.id() }), r)
}

func unmarshal[T any](t testing.TB, raw json.RawMessage) (v T) {
	require.NoError(t, json.Unmarshal(raw, &v))
	return v
}

func (n *naive) decode(t schema.Type, raw json.RawMessage) any {
	if raw == nil || string(raw) == "null" {
		return nil
	}
	if t.List {
		list := []any{}
		for _, item := range unmarshal[[]json.RawMessage](n.t, raw) {
			list = append(list, n.decode(t.Item(), item))
		}
		return list
	}
	switch t.Scalar {
	case schema.Vector:
		return unmarshal[[]float32](n.t, raw)
	case schema.I32, schema.I64, schema.U32:
		return unmarshal[int64](n.t, raw)
	case schema.U64:
		return unmarshal[uint64](n.t, raw)
	case schema.DateTime:
		return unmarshal[time.Time](n.t, raw).UTC().Format("2006-01-02T15:04:05.000Z")
	default:
		return unmarshal[any](n.t, raw)
	}
}

func (n *naive) bind(q *query.Query, params map[string]json.RawMessage) {
	n.params = nil
	for _, p := range q.Params {
		n.params = append(n.params, n.decode(p.Type, params[p.Name]))
	}
}

// match returns the assignments that extend outer and satisfy a block.
func (n *naive) match(b *query.Block, outer assignment) (found []assignment) {
	a := assignment{}
	maps.Copy(a, outer)
	var extend func(vars []*query.Var)
	extend = func(vars []*query.Var) {
		if slices.ContainsFunc(b.Steps, func(s *query.Step) bool { return n.breaks(s, a) }) {
			return
		}
		if len(vars) == 0 {
			if !slices.ContainsFunc(b.Filters, func(f *query.Expr) bool { return n.eval(f, a) != true }) {
				found = append(found, maps.Clone(a))
			}
			return
		}
		for _, a[vars[0]] = range n.rows[vars[0].Entity] {
			extend(vars[1:])
		}
		delete(a, vars[0])
	}
	extend(b.Vars)
	return found
}

// breaks reports whether a step has all its variables and does not hold.
func (n *naive) breaks(s *query.Step, a assignment) bool {
	if a[s.From] == nil || a[s.To] == nil || s.Via != nil && a[s.Via] == nil {
		return false
	}
	edges := n.rows[s.Edge]
	if s.Via != nil {
		edges = []record{a[s.Via]}
	}
	start, goal := a[s.From].id(), a[s.To].id()
	seen, frontier := map[string]bool{start: true}, []string{start}
	for hops := 1; hops <= s.Max; hops++ {
		next := neighbours(edges, frontier, s.Undirected)
		if slices.Contains(next, goal) && (hops == 1 || goal != start) {
			return hops < s.Min
		}
		frontier = slices.DeleteFunc(next, func(id string) bool { return seen[id] })
		for _, id := range frontier {
			seen[id] = true
		}
	}
	return true
}

func neighbours(edges []record, of []string, undirected bool) (next []string) {
	for _, e := range edges {
		src, dst := e["@src"].(string), e["@dst"].(string)
		if slices.Contains(of, src) {
			next = append(next, dst)
		}
		if undirected && slices.Contains(of, dst) {
			next = append(next, src)
		}
	}
	return next
}

// output is a row of an answer with what it is sorted by.
type output struct{ columns, keys, ties []any }

func (n *naive) read(q *query.Query, params map[string]json.RawMessage) (rows [][]any) {
	n.bind(q, params)
	n.ranked = n.match(q.Match, nil)
	if len(q.Order) > 0 && q.Order[0].Value.Op.Ranking() {
		n.ranked = slices.DeleteFunc(n.ranked, func(a assignment) bool { return !n.takesPart(q.Order[0].Value, a) })
	}
	var outputs []output
	for _, group := range n.groups(q) {
		outputs = append(outputs, n.output(q, group))
	}
	slices.SortFunc(outputs, func(a, b output) int {
		for i, key := range q.Order {
			order := compare(a.keys[i], b.keys[i])
			if noDistance := key.Value.Op == query.Nearest && (a.keys[i] == nil || b.keys[i] == nil); key.Descending || noDistance {
				order = -order
			}
			if order != 0 {
				return order
			}
		}
		return slices.CompareFunc(a.ties, b.ties, compare)
	})
	for i, o := range outputs {
		if q.Limit < 0 || i < q.Limit {
			rows = append(rows, o.columns)
		}
	}
	return rows
}

// groups returns the assignments behind each row of the answer.
func (n *naive) groups(q *query.Query) [][]assignment {
	if !slices.ContainsFunc(q.Columns, func(c query.Column) bool { return !c.Value.Op.Aggregate() }) {
		return [][]assignment{n.ranked}
	}
	groups := map[string][]assignment{}
	for i, a := range n.ranked {
		key := strconv.Itoa(i)
		if q.Grouped {
			key = fmt.Sprintf("%#v", n.output(q, []assignment{a}).ties)
		}
		groups[key] = append(groups[key], a)
	}
	return slices.Collect(maps.Values(groups))
}

func (n *naive) output(q *query.Query, group []assignment) (o output) {
	for _, c := range q.Columns {
		if c.Value.Op.Aggregate() {
			o.columns = append(o.columns, n.fold(c.Value.Op, c.Value.Args[0], group))
			continue
		}
		v := n.eval(c.Value, group[0])
		if o.columns = append(o.columns, v); q.Grouped {
			o.ties = append(o.ties, v)
		}
	}
	for _, key := range q.Order {
		switch {
		case key.Value.Op.Aggregate():
			o.keys = append(o.keys, n.fold(key.Value.Op, key.Value.Args[0], group))
		case key.Descending:
			o.keys = append(o.keys, n.fold(query.Max, key.Value, group))
		default:
			o.keys = append(o.keys, n.fold(query.Min, key.Value, group))
		}
	}
	for _, v := range q.Match.Vars {
		if !q.Grouped {
			o.ties = append(o.ties, group[0][v].id())
		}
	}
	return o
}

func (n *naive) fold(op query.Op, arg *query.Expr, group []assignment) any {
	var values []any
	for _, a := range group {
		if v := n.eval(arg, a); v != nil {
			values = append(values, v)
		}
	}
	switch {
	case op == query.Count:
		return int64(len(values))
	case len(values) == 0:
		return nil
	case op == query.Min:
		return slices.MinFunc(values, compare)
	case op == query.Max:
		return slices.MaxFunc(values, compare)
	}
	sum := 0.0
	for _, v := range values {
		sum += toFloat(v)
	}
	if op == query.Avg {
		return sum / float64(len(values))
	}
	return sum
}

// mutate applies a mutation that breaks no constraint.
func (n *naive) mutate(q *query.Query) (nodes, edges int64) {
	n.bind(q, nil)
	for _, w := range q.Writes {
		e := w.Row.Entity
		touched := []record{{}}
		if w.Verb != query.Insert {
			touched = slices.DeleteFunc(slices.Clone(n.rows[e]), func(r record) bool { return n.eval(w.Where, assignment{w.Row: r}) != true })
		}
		for _, r := range touched {
			for _, set := range w.Set {
				r[recordKey(set.Property)] = n.eval(set.Value, nil)
			}
			if n.put(e, r); w.Verb == query.Delete {
				edges += n.remove(e, r.id())
			}
		}
		if e.IsEdge() {
			edges += int64(len(touched))
		} else {
			nodes += int64(len(touched))
		}
	}
	return nodes, edges
}

// remove deletes a row, and returns how many edges went with it.
func (n *naive) remove(e *schema.Entity, id string) (edges int64) {
	n.rows[e] = slices.DeleteFunc(n.rows[e], func(r record) bool { return r.id() == id })
	for edge, rows := range n.rows {
		n.rows[edge] = slices.DeleteFunc(rows, func(r record) bool {
			return edge.From == e && r["@src"] == id || edge.To == e && r["@dst"] == id
		})
		edges += int64(len(rows) - len(n.rows[edge]))
	}
	return edges
}

// contents lists every value of every row, in an order that compares.
func (n *naive) contents() (all []string) {
	for e, rows := range n.rows {
		for _, r := range rows {
			for name, v := range r {
				if v != nil {
					all = append(all, fmt.Sprintf("%s %s %s=%#v", e.Name, r.id(), name, v))
				}
			}
		}
	}
	slices.Sort(all)
	return all
}
