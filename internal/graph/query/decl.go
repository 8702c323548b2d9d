// Package query reads queries (.gq files) and checks them against a schema.
// Parse gives declarations as written; Check resolves one into a Query, which
// a compiler can trust. It does no I/O.
package query

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

// Decl is one query as written. It is never changed once parsed.
type Decl struct {
	Name                     string
	Description, Instruction string
	Params                   []Param

	File         string
	Line, Column int

	annotations []string // other than those two, in canonical form
	match       []clause
	returns     []projection
	order       []ordering
	limit       int // -1 for none
	writes      []write
}

// Mutation reports whether the query writes.
func (d *Decl) Mutation() bool { return len(d.writes) > 0 }

func (d *Decl) pos() diag.Pos { return diag.Pos{Path: d.File, Line: d.Line, Column: d.Column} }

func (d *Decl) paramIndex(name string) int {
	return slices.IndexFunc(d.Params, func(p Param) bool { return p.Name == name })
}

func (d *Decl) paramNames() []string {
	names := make([]string, len(d.Params))
	for i, p := range d.Params {
		names[i] = p.Name
	}
	return names
}

// Select returns the declaration of that name. With only one, name may be empty.
func Select(decls []*Decl, name string) (*Decl, error) {
	var names []string
	for _, d := range decls {
		if d.Name == name || name == "" && len(decls) == 1 {
			return d, nil
		}
		names = append(names, d.Name)
	}
	switch {
	case len(decls) == 0:
		return nil, errors.New("the source declares no query")
	case name == "":
		return nil, fmt.Errorf("the source declares %d queries; give the name of one", len(decls))
	}
	return nil, fmt.Errorf("the source declares no query %q; %s", name, diag.Suggest(name, names))
}

// Param is a declared parameter.
type Param struct {
	Name string // without the $
	Type schema.Type
}

// ParamInfo describes a parameter to the clients of the HTTP API.
type ParamInfo struct {
	Name      string `json:"name"`
	Kind      string `json:"kind"`
	ItemKind  string `json:"item_kind,omitempty"`
	VectorDim int    `json:"vector_dim,omitempty"`
	Nullable  bool   `json:"nullable"`
}

var paramKinds = map[schema.Scalar]string{
	schema.String: "string", schema.Bool: "bool", schema.I32: "int", schema.U32: "int", schema.I64: "bigint",
	schema.U64: "bigint", schema.F32: "float", schema.F64: "float", schema.Date: "date", schema.DateTime: "datetime",
	schema.Blob: "blob", schema.Vector: "vector",
}

// Info describes p.
func (p Param) Info() ParamInfo {
	info := ParamInfo{Name: p.Name, Kind: paramKinds[p.Type.Scalar], VectorDim: p.Type.Dim, Nullable: p.Type.Optional}
	if p.Type.List {
		info.Kind, info.ItemKind = "list", info.Kind
	}
	return info
}

// MarshalJSON writes p.Info().
func (p Param) MarshalJSON() ([]byte, error) { return json.Marshal(p.Info()) }

// Bind reads a call's parameters, in the order of their declaration. An
// optional one that is absent is nil; undeclared ones are ignored.
func (d *Decl) Bind(params map[string]json.RawMessage) ([]schema.Value, error) {
	values := make([]schema.Value, len(d.Params))
	for i, p := range d.Params {
		v, err := p.Type.Decode(params[p.Name])
		if err != nil {
			return nil, fmt.Errorf("parameter %q: %w", p.Name, err)
		}
		if v == nil && !p.Type.Optional {
			return nil, fmt.Errorf("parameter %q (%s) is required", p.Name, p.Type)
		}
		values[i] = v
	}
	return values, nil
}

// ParamsFromText turns parameters typed on a command line into JSON. A list or
// a vector is a JSON array, or items separated by commas.
func (d *Decl) ParamsFromText(texts map[string]string) (map[string]json.RawMessage, error) {
	params := make(map[string]json.RawMessage, len(texts))
	for _, key := range slices.Sorted(maps.Keys(texts)) {
		name := strings.TrimPrefix(key, "$")
		i := d.paramIndex(name)
		if i < 0 {
			return nil, fmt.Errorf("%s has no parameter %q; %s", d.Name, name, diag.Suggest(name, d.paramNames()))
		}
		params[name] = textToJSON(d.Params[i].Type, texts[key])
	}
	return params, nil
}

func textToJSON(t schema.Type, text string) json.RawMessage {
	switch {
	case (t.List || t.Is(schema.Vector)) && strings.HasPrefix(text, "["):
		return json.RawMessage(text)
	case t.Is(schema.Vector), t.List && text == "":
		return json.RawMessage("[" + text + "]")
	case t.List:
		items := strings.Split(text, ",")
		for i, item := range items {
			items[i] = string(textToJSON(t.Item(), strings.TrimSpace(item)))
		}
		return json.RawMessage("[" + strings.Join(items, ",") + "]")
	case t.Is(schema.Bool) && (text == "true" || text == "false"):
		return json.RawMessage(text)
	}
	quoted, _ := json.Marshal(text) // a string always marshals
	return quoted
}

// clause is one line of a match block: a *binding, a *traversal or an *expr.
type clause interface{ print(*printer) }

// binding is $v: Type { p: value }.
type binding struct {
	variable, typ syntax.Token
	fields        []field
}

type field struct {
	name  syntax.Token
	value *expr
}

// traversal is $left $via:edge{min,max} $right.
type traversal struct {
	left, via, edge, right syntax.Token
	undirected             bool
	min, max               int // max is -1 where it was left open
}

// form says how an expression was written.
type form int

const (
	formLiteral  form = iota // text is a number, true, false or null
	formString               // text is the content
	formList                 // args are the items
	formVariable             // text names a variable or a parameter
	formProperty             // text.property
	formName                 // an alias; in a where, a property
	formCall                 // text(args)
	formOperator             // text is the operator, args its operands
	formBlock                // text { block }
)

type expr struct {
	form     form
	pos      diag.Pos
	text     string
	property syntax.Token
	args     []*expr
	block    []clause
}

type projection struct {
	value *expr
	alias syntax.Token
}

type ordering struct {
	value     *expr
	direction string // "asc", "desc" or empty
}

type write struct {
	verb, typ syntax.Token
	fields    []field
	where     *expr
}
