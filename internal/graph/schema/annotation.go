package schema

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/kedgeworks/kedge/internal/graph/syntax"
)

func isConstraint(a annotation) bool {
	return slices.Contains([]string{"key", "unique", "index", "range", "check"}, a.name.Text)
}

func (r resolver) annotateProperty(e *Entity, p *Property, a annotation) {
	switch {
	case isConstraint(a):
		subject := argument{value: syntax.Token{Kind: syntax.Name, Text: p.Name, Pos: a.name.Pos}}
		r.annotateEntity(e, annotation{name: a.name, args: append([]argument{subject}, a.args...)})
	case a.name.Text == "embed":
		r.embed(e, p, a)
	default:
		r.note(&p.notes, a)
	}
}

func (r resolver) annotateEntity(e *Entity, a annotation) {
	switch a.name.Text {
	case "key":
		r.key(e, a)
	case "unique":
		e.Uniques = addTuple(e.Uniques, r.tuple(e, a, func(t Type) bool { return !t.Is(Vector) && !t.Is(Blob) }))
	case "index":
		e.Indexes = addTuple(e.Indexes, r.tuple(e, a, func(t Type) bool { return !t.Is(Blob) }))
	case "range":
		r.valueRange(e, a)
	case "check":
		r.pattern(e, a)
	case "card":
		r.card(e, a)
	case "embed":
		r.errorf(a.name.Pos, "@embed belongs on a Vector property")
	default:
		r.note(&e.notes, a)
	}
}

func (r resolver) note(n *notes, a annotation) {
	field := map[string]*string{
		"description": &n.description, "instruction": &n.instruction, "rename_from": &n.renamedFrom,
	}[a.name.Text]
	switch {
	case field == nil:
		n.unknown = append(n.unknown, fmt.Sprintf("@%s%v", a.name.Text, a.args))
	case len(a.args) != 1 || !a.args[0].isText():
		r.errorf(a.name.Pos, `%s takes one string, as in %[1]s("...")`, a.name)
	default:
		*field = a.args[0].value.Text
	}
}

func (a argument) isText() bool { return a.value.Kind == syntax.String || a.value.Kind == syntax.Name }

// subject resolves an argument that names a property whose type fits.
func (r resolver) subject(e *Entity, a annotation, arg argument, fits func(Type) bool) *Property {
	name := arg.value
	p := e.Property(name.Text)
	switch {
	case !arg.isText():
		r.errorf(name.Pos, "%s wants the name of a property here", a.name)
	case e.IsEdge() && name.Text == Src.Name:
		return r.edgeEnd(a, Src)
	case e.IsEdge() && name.Text == Dst.Name:
		return r.edgeEnd(a, Dst)
	case p == nil:
		r.unknown("property of "+e.Name, name, PropertyNames(e.Properties))
	case !fits(p.Type):
		r.errorf(name.Pos, "%s cannot use %s, which is %s", a.name, p.Name, p.Type)
	default:
		return p
	}
	return nil
}

func (r resolver) edgeEnd(a annotation, end *Property) *Property {
	if a.name.Text == "unique" || a.name.Text == "index" {
		return end
	}
	r.errorf(a.name.Pos, "%s cannot use the ends of an edge", a.name)
	return nil
}

// tuple resolves the properties that a constraint lists; nil after an error.
func (r resolver) tuple(e *Entity, a annotation, fits func(Type) bool) []*Property {
	if len(a.args) == 0 || len(a.args) > maxColumns {
		r.errorf(a.name.Pos, "%s takes from 1 to %d properties, as in %[1]s(name)", a.name, maxColumns)
		return nil
	}
	var tuple []*Property
	for _, arg := range a.args {
		p := r.subject(e, a, arg, fits)
		if p != nil && slices.Contains(tuple, p) {
			r.errorf(arg.value.Pos, "%s lists %s twice", a.name, p.Name)
		}
		tuple = append(tuple, p)
	}
	if slices.Contains(tuple, nil) {
		return nil
	}
	return tuple
}

func addTuple(tuples [][]*Property, tuple []*Property) [][]*Property {
	if tuple == nil || slices.ContainsFunc(tuples, func(t []*Property) bool { return slices.Equal(t, tuple) }) {
		return tuples
	}
	return append(tuples, tuple)
}

func (r resolver) key(e *Entity, a annotation) {
	if e.IsEdge() {
		r.errorf(a.name.Pos, "an edge has no key; @unique(src, dst) forbids parallel edges")
		return
	}
	key := r.tuple(e, a, func(t Type) bool { return t.Ordered() && !t.Optional })
	if key != nil && e.Key != nil && !slices.Equal(key, e.Key) {
		r.errorf(a.name.Pos, "%s has a key already; a key of several properties is written @key(a, b)", e.Name)
	}
	e.Key = key
}

func (r resolver) valueRange(e *Entity, a annotation) {
	if len(a.args) != 2 || !a.args[1].isRange {
		r.errorf(a.name.Pos, "@range takes a property and its bounds, as in @range(age, 0..150)")
		return
	}
	bounds, ok := newRange(a.args[1].low, a.args[1].high)
	if !ok {
		r.errorf(a.args[1].value.Pos, "no number lies in the range %s", a.args[1])
	}
	if p := r.subject(e, a, a.args[0], Type.Numeric); p != nil {
		p.ranges = append(p.ranges, bounds)
	}
}

func (r resolver) pattern(e *Entity, a annotation) {
	if len(a.args) != 2 || a.args[1].value.Kind != syntax.String {
		r.errorf(a.name.Pos, `@check takes a property and a pattern, as in @check(code, "^[A-Z]+$")`)
		return
	}
	pattern, err := regexp.Compile(a.args[1].value.Text)
	if err != nil {
		r.errorf(a.args[1].value.Pos, "%v", err)
		return
	}
	if p := r.subject(e, a, a.args[0], func(t Type) bool { return t.Is(String) }); p != nil {
		p.patterns = append(p.patterns, pattern)
	}
}

func (r resolver) card(e *Entity, a annotation) {
	if !e.IsEdge() {
		r.errorf(a.name.Pos, "@card belongs on an edge")
		return
	}
	card, ok := parseCard(a.args)
	if !ok {
		r.errorf(a.name.Pos, "@card takes whole numbers, the smaller first, as in @card(0..1) or @card(1..)")
	}
	e.Card = card
}

func parseCard(args []argument) (Card, bool) {
	if len(args) != 1 {
		return Card{}, false
	}
	low, high := args[0].low, args[0].high
	if !args[0].isRange {
		high = low
	}
	least, err := strconv.Atoi(low)
	if err != nil || least < 0 || high == "" {
		return Card{Min: least}, err == nil && least >= 0
	}
	most, err := strconv.Atoi(high)
	return Card{Min: least, Max: most, Bounded: true}, err == nil && least <= most
}

// String writes the bounds as a schema does.
func (c Card) String() string {
	if !c.Bounded {
		return fmt.Sprintf("@card(%d..)", c.Min)
	}
	return fmt.Sprintf("@card(%d..%d)", c.Min, c.Max)
}

func (r resolver) embed(e *Entity, p *Property, a annotation) {
	hasModel := len(a.args) == 2 && a.args[1].label == "model" && a.args[1].isText()
	switch {
	case !p.Type.Is(Vector):
		r.errorf(a.name.Pos, "@embed belongs on a Vector property, and %s is %s", p.Name, p.Type)
	case len(a.args) != 1 && !hasModel:
		r.errorf(a.name.Pos, `@embed takes a property and perhaps a model, as in @embed("text", model="small")`)
	default:
		p.EmbedFrom = r.subject(e, a, a.args[0], func(t Type) bool { return t.Is(String) })
		if hasModel {
			p.EmbedModel = a.args[1].value.Text
		}
	}
}
