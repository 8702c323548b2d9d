package store_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// generator writes random schemas, rows and queries as users would. Values come
// from small pools, so that filters match, groups form and orders tie.
type generator struct {
	*rand.Rand
	schema *schema.Schema
	serial int

	declared []string // the parameters of the query being written
	params   map[string]json.RawMessage
}

func pick[T any](g *generator, among ...T) T { return among[g.IntN(len(among))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) sometimes(oneIn int, text string) string {
	if g.oneIn(oneIn) {
		return text
	}
	return ""
}

// several joins from least to most items.
func (g *generator) several(least, most int, separator string, item func() string) string {
	items := make([]string, least+g.IntN(most-least+1))
	for i := range items {
		items[i] = item()
	}
	return strings.Join(items, separator)
}

func (g *generator) name(prefix string) string {
	g.serial++
	return fmt.Sprint(prefix, g.serial)
}

func (g *generator) property() string {
	t := pick(g, "String", "String", "String", "enum(a, b, c-d)", "Bool", "I32", "I64", "U32", "U64", "F32", "F64", "Date", "DateTime",
		"[String]", "[I64]", "[U64]", "[F64]", "[Bool]", "Vector(3)", "Vector(3)")
	return fmt.Sprintf("%s: %s%s%s", g.name("pQ"), t, g.sometimes(2, "?"), g.sometimes(3, " @index"))
}

func (g *generator) schemaText() string {
	nodes := []string{"A", "B", "C"}[:1+g.IntN(3)]
	var text strings.Builder
	for _, node := range nodes {
		key := pick(g, "", "k: String @key", "k: String @key", "k: I64 @key", "k: String j: I32 @key(k, j)")
		fmt.Fprintf(&text, "node %s { %s %s }\n", node, key, g.several(3, 7, " ", g.property))
	}
	for range 2 + g.IntN(2) {
		from := pick(g, nodes...)
		fmt.Fprintf(&text, "edge %s: %s -> %s { %s }\n", g.name("E"), from, pick(g, from, pick(g, nodes...)), g.several(0, 2, " ", g.property))
	}
	return text.String()
}

var randomProperty = regexp.MustCompile(`(pQ\d+): (enum\(.*?\)\??|\S+)( @index)?`)

// migrated edits a schema. It returns the new name of each property that is
// renamed, and an empty one for each that is dropped.
func (g *generator) migrated(source string) (string, map[string]string) {
	names := map[string]string{}
	return randomProperty.ReplaceAllStringFunc(source, func(old string) string {
		parts := randomProperty.FindStringSubmatch(old)
		name, fresh := parts[1], g.name("pQ")
		switch g.IntN(4) {
		case 0:
			names[name] = ""
			return fresh + ": String? @index"
		case 1:
			names[name] = fresh
			return fmt.Sprintf("%s: %s%s @rename_from(%q)", fresh, parts[2], parts[3], name)
		}
		return strings.Replace(old, "c-d", "c-d, e", 1) + g.sometimes(2, " @index")
	}), names
}

// value is both JSON and a literal. Floats add up exactly, in any order.
func (g *generator) value(t schema.Type) string {
	switch {
	case t.List:
		return "[" + g.several(0, 3, ",", func() string { return g.value(t.Item()) }) + "]"
	case t.Enum != nil:
		return `"` + pick(g, t.Enum...) + `"`
	}
	switch t.Scalar {
	case schema.String:
		return `"` + g.several(0, 3, " ", func() string {
			return pick(g, "run", "Running", "ran", "café", "cafe", "a", "Z", "10", "9", "%", "_", `\"'`, `\\`, "日本")
		}) + `"`
	case schema.Bool:
		return pick(g, "true", "false")
	case schema.I32:
		return pick(g, "-3", "0", "1", "2", "10")
	case schema.U32:
		return pick(g, "0", "1", "2", "4294967295")
	case schema.I64:
		return pick(g, "-3", "1", "2", "9007199254740992", "9007199254740993", "9223372036854775807")
	case schema.U64:
		return pick(g, "0", "2", "10", "9007199254740993", "9223372036854775808", "18446744073709551615")
	case schema.F32:
		return pick(g, "-3", "0", "0.25", "1", "2.5")
	case schema.F64:
		return pick(g, "-0.5", "1", "2", "2.5", "9007199254740992")
	case schema.Date:
		return pick(g, `"1969-12-31"`, `"2024-02-29"`, `"2024-10-01"`)
	case schema.DateTime:
		return pick(g, `"2024-01-01T00:00:00Z"`, `"2024-01-01T01:00:00+02:00"`, `"2024-01-01T00:00:00.5Z"`)
	default:
		return "[" + g.several(t.Dim, t.Dim, ",", func() string { return pick(g, "0", "1", "-1", "0.1") }) + "]"
	}
}

// fields gives a row of e its values, each written by format. The i'th row's
// key is the same every time, and is an id in other types too.
func (g *generator) fields(e *schema.Entity, i int, format string) []string {
	var fields []string
	if len(e.Key) == 0 {
		fields = append(fields, fmt.Sprintf(format, "id", fmt.Sprintf(`"%d"`, 7*i)))
	}
	for _, p := range e.Properties {
		value := g.value(p.Type)
		switch isKey := slices.Contains(e.Key, p); {
		case isKey && p.Type.Numeric():
			value = fmt.Sprint(7 * i)
		case isKey:
			value = fmt.Sprintf(`"%d"`, 7*i)
		case p.Type.Optional && g.oneIn(3):
			continue
		}
		fields = append(fields, fmt.Sprintf(format, p.Name, value))
	}
	return fields
}

func (g *generator) lines() string {
	var lines []string
	ids := map[*schema.Entity][]string{}
	for _, e := range g.schema.Nodes {
		for i := range 2 + g.IntN(5) {
			lines = append(lines, fmt.Sprintf(`{"type":%q,"data":{%s}}`, e.Name, strings.Join(g.fields(e, i, "%q:%s"), ",")))
			id := fmt.Sprint(7 * i)
			if len(e.Key) > 1 {
				id = fmt.Sprintf("[%q,%[1]q]", id)
			}
			ids[e] = append(ids[e], id)
		}
	}
	for _, e := range g.schema.Edges {
		for i := range g.IntN(12) {
			lines = append(lines, fmt.Sprintf(`{"edge":%q,"from":%q,"to":%q,"data":{%s}}`,
				e.Name, pick(g, ids[e.From]...), pick(g, ids[e.To]...), strings.Join(g.fields(e, i, "%q:%s"), ",")))
		}
	}
	g.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
	return strings.Join(lines, "\n")
}

// mutation breaks no constraint, given the rows that the graph has.
func (g *generator) mutation(rows map[*schema.Entity][]record) string {
	g.params = nil
	e := pick(g, g.schema.Entities()...)
	where := " where " + g.condition(fieldsOf("", e), 1)
	insert := g.fields(e, g.IntN(12), "%s: %s")
	switch {
	case g.oneIn(4) || e.IsEdge() && (len(rows[e.From]) == 0 || len(rows[e.To]) == 0):
		return "delete " + e.Name + where
	case e.IsEdge():
		insert = append(insert, fmt.Sprintf("from: %q, to: %q", pick(g, rows[e.From]...).id(), pick(g, rows[e.To]...).id()))
	case g.oneIn(2):
		p := pick(g, e.Properties[len(e.Key):]...)
		return fmt.Sprintf("update %s set { %s: %s }%s", e.Name, p.Name, g.value(p.Type), where)
	}
	return fmt.Sprintf("insert %s { %s }", e.Name, strings.Join(insert, ", "))
}
