package store_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// field is the text that reads a property.
type field struct {
	text string
	schema.Type
	searchable bool
}

// fieldsOf lists what can be read through "$v.", or in a mutation through "".
func fieldsOf(prefix string, e *schema.Entity) []field {
	fields := []field{{text: prefix + "id", Type: schema.ID.Type}}
	for _, p := range e.Properties {
		fields = append(fields, field{prefix + p.Name, p.Type, prefix != "" && p.Type.Is(schema.String)})
	}
	return fields
}

func only(fields []field, keep func(field) bool) []field {
	return slices.DeleteFunc(slices.Clone(fields), func(f field) bool { return !keep(f) })
}

// scope is what the clauses of a block may mention.
type scope struct {
	nodes  map[*schema.Entity][]string
	fields []field
}

func (g *generator) variable(s *scope, e *schema.Entity) string {
	name := g.name("$" + pick(g, "a", "m", "z"))
	s.nodes[e] = append(slices.Clip(s.nodes[e]), name)
	s.fields = append(slices.Clip(s.fields), fieldsOf(name+".", e)...)
	return name
}

// fixed is a literal or, in a read, a parameter that may be null.
func (g *generator) fixed(t schema.Type) string {
	if g.params == nil || !g.oneIn(3) {
		return g.value(t)
	}
	name := g.name("p")
	if t.Optional = g.oneIn(4); !t.Optional || g.oneIn(2) {
		g.params[name] = json.RawMessage(g.value(t))
	}
	g.declared = append(g.declared, fmt.Sprintf("$%s: %s", name, t))
	return "$" + name
}

func (g *generator) text() string { return g.fixed(schema.ID.Type) }

// operand is something to compare with a value of t.
func (g *generator) operand(fields []field, t schema.Type) string {
	alike := only(fields, func(f field) bool { return f.Is(t.Scalar) || f.Numeric() && t.Numeric() })
	switch {
	case len(alike) > 0 && g.oneIn(3):
		return pick(g, alike...).text
	case t.Numeric() && g.oneIn(3):
		t.Scalar = pick(g, schema.I64, schema.U64, schema.F64)
	}
	return g.fixed(t)
}

func (g *generator) condition(fields []field, depth int) string {
	if depth > 0 && g.oneIn(3) {
		joined := g.several(2, 3, pick(g, " and ", " or ", " or "), func() string { return g.condition(fields, depth-1) })
		return g.sometimes(3, "not ") + "(" + joined + ")"
	}
	switch f := pick(g, fields...); {
	case f.Is(schema.Vector) || f.Optional && g.oneIn(4):
		return f.text + pick(g, " is null", " is not null")
	case f.List:
		return f.text + " contains " + g.operand(fields, f.Item())
	case f.searchable && g.oneIn(2):
		return fmt.Sprintf(pick(g, "search(%s, %s)", "fuzzy(%s, %s)", "fuzzy(%s, %s, 1)"), f.text, g.text())
	case f.Is(schema.String) && g.oneIn(3):
		return f.text + pick(g, " contains ", " starts_with ") + g.text()
	case g.oneIn(5):
		return f.text + pick(g, " in ", " not in ") + g.fixed(schema.Type{Scalar: f.Scalar, Enum: f.Enum, List: true})
	default:
		return f.text + pick(g, " = ", " != ", " < ", " <= ", " > ", " >= ") + g.operand(fields, f.Item())
	}
}

// traversal leads from a variable of the scope, if an edge type touches one.
func (g *generator) traversal(s *scope) (text string, ok bool) {
	e := pick(g, g.schema.Edges...)
	near, far := e.From, e.To
	if g.oneIn(2) {
		near, far = far, near
	}
	if len(s.nodes[near]) == 0 {
		return "", false
	}
	left, right, edge := pick(g, s.nodes[near]...), "$_", strings.ToLower(e.Name)
	if len(s.nodes[far]) > 0 && g.oneIn(5) {
		right = pick(g, s.nodes[far]...)
	} else if !g.oneIn(5) {
		right = g.variable(s, far)
	}
	if near == far && g.oneIn(3) {
		edge = "<" + edge + ">"
	}
	if least := 1 + g.IntN(2); near == far && g.oneIn(3) {
		edge += fmt.Sprintf("{%d,%d}", least, least+g.IntN(3))
	} else if g.oneIn(4) {
		edge = g.variable(s, e) + ":" + edge
	}
	if g.oneIn(2) {
		left, right = right, left
	}
	return left + " " + edge + " " + right, true
}

// nested returns a not, exists or count block, or nothing.
func (g *generator) nested(outer *scope, depth int) string {
	s := &scope{nodes: maps.Clone(outer.nodes), fields: outer.fields}
	body, ok := g.traversal(s)
	if !ok {
		return ""
	}
	if g.oneIn(2) {
		body += ", " + g.condition(s.fields, 1)
	}
	if depth > 0 && g.oneIn(3) {
		body += ", " + g.nested(s, depth-1)
	}
	return fmt.Sprintf(pick(g, "not { %s }", "not { %s }", "exists { %s }", "count { %s } < 2"), body)
}

func (g *generator) match(s *scope) string {
	var clauses []string
	for range pick(g, 1, 1, 1, 2) {
		e := pick(g, g.schema.Nodes...)
		clauses = append(clauses, g.variable(s, e)+": "+e.Name)
	}
	for range g.IntN(4 - len(clauses)) {
		step, _ := g.traversal(s)
		clauses = append(clauses, step)
	}
	for range pick(g, 0, 1, 1, 2) {
		clauses = append(clauses, g.condition(s.fields, 2))
	}
	if g.oneIn(3) {
		clauses = append(clauses, g.nested(s, 1))
	}
	clauses = slices.DeleteFunc(clauses, func(c string) bool { return c == "" })
	g.Shuffle(len(clauses), func(i, j int) { clauses[i], clauses[j] = clauses[j], clauses[i] })
	return strings.Join(clauses, ",\n  ")
}

func (g *generator) aggregate(fields []field) string {
	switch f := pick(g, fields...); {
	case f.Is(schema.I32) || f.Is(schema.U32) || f.Is(schema.F32):
		return pick(g, "sum(", "avg(") + f.text + ")"
	case f.Ordered() && g.oneIn(2):
		return pick(g, "min(", "max(") + f.text + ")"
	default:
		return "count(" + f.text + ")"
	}
}

func (g *generator) ranking(rankable []field) string {
	f := pick(g, rankable...)
	if f.searchable {
		return fmt.Sprintf("bm25(%s, %s)", f.text, g.text())
	}
	return fmt.Sprintf("nearest(%s, %s)", f.text, g.fixed(pick(g, f.Type, schema.ID.Type)))
}

// read returns a query and its parameters.
func (g *generator) read() (string, map[string]json.RawMessage) {
	g.declared, g.params = nil, map[string]json.RawMessage{}
	s := &scope{nodes: map[*schema.Entity][]string{}}
	match := g.match(s)
	ordered := only(s.fields, field.Ordered)
	rankable := only(s.fields, func(f field) bool { return f.searchable || f.Is(schema.Vector) })
	var columns, keys []string
	column := func(text string) string {
		alias := g.name("c")
		columns = append(columns, text+" as "+alias)
		return alias
	}
	limit := g.sometimes(3, fmt.Sprint("limit ", g.IntN(6)))
	switch kind := g.IntN(4); {
	case kind == 0:
		for range g.IntN(3) {
			column(pick(g, ordered...).text)
		}
		keys = append(keys, column(g.aggregate(s.fields)), g.aggregate(s.fields))
	case kind == 1 && len(rankable) > 0:
		score := g.ranking(rankable)
		if g.oneIn(2) {
			score = fmt.Sprintf("rrf(%s, %s%s)", score, g.ranking(rankable), g.sometimes(2, ", 3"))
		}
		keys, limit = append(keys, column(score)), "limit 8"
		fallthrough
	default:
		column(pick(g, s.fields...).text)
		column(pick(g, s.fields...).text)
		column("(" + g.condition(s.fields, 1) + ")")
	}
	keys = append(keys, pick(g, ordered...).text, pick(g, ordered...).text)
	keys = slices.DeleteFunc(keys, func(string) bool { return g.oneIn(3) })
	order := ""
	for _, key := range keys {
		order += key + pick(g, "", "", " asc", " desc") + ", "
	}
	if order != "" {
		order = "order { " + order + "}"
	}
	return fmt.Sprintf("query q(%s) {\n match { %s }\n return { %s }\n %s %s }",
		strings.Join(g.declared, ", "), match, strings.Join(columns, ", "), order, limit), g.params
}
