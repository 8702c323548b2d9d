package sqlgen

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// Postgres is the dialect of a graph that has a PostgreSQL schema to itself.
// It needs no extension. All text has the collation "C", which sorts by bytes
// as SQLite does.
type Postgres struct{ Schema string }

// Qualify implements Dialect.
func (d Postgres) Qualify(table string) string { return quote(d.Schema) + "." + quote(table) }

// CreateIndex implements Dialect. A B-tree refuses text over 2.7 kB, so free
// text is looked up through SP-GiST and kept unique by its hash.
func (d Postgres) CreateIndex(t *Table, index Index) []string {
	create := func(unique, suffix, method string, keys ...string) string {
		return fmt.Sprintf("CREATE %sINDEX %s ON %s USING %s (%s)",
			unique, quote(index.Name+suffix), d.Qualify(t.Name), method, strings.Join(keys, ", "))
	}
	keys := quoteAll(index.Columns)
	if index.Kind == Text {
		return []string{create("", "", "gin", "string_to_array("+keys[0]+", ' ')")}
	}
	var statements []string
	firstLong := slices.IndexFunc(index.Columns, func(name string) bool { return isFreeText(t.named(name)) })
	switch {
	case firstLong == 0:
		statements = append(statements, create("", "_text", "spgist", keys[0]))
	case index.Kind == Lookup && firstLong > 0:
		statements = append(statements, create("", "", "btree", keys[:firstLong]...))
	case index.Kind == Lookup:
		statements = append(statements, create("", "", "btree", keys...))
	}
	if index.Kind == Unique {
		for i, name := range index.Columns {
			if isFreeText(t.named(name)) {
				keys[i] = fmt.Sprintf(`sha256(decode(replace(%s, E'\\', E'\\\\'), 'escape'))`, keys[i])
			}
		}
		statements = append(statements, create("UNIQUE ", "", "btree", keys...))
	}
	return statements
}

func isFreeText(c Column) bool {
	return c.Type.List || c.Type.Is(schema.String) && c.Type.Enum == nil && !c.holdsIDs()
}

// DropIndex implements Dialect.
func (d Postgres) DropIndex(index Index) []string {
	return []string{"DROP INDEX IF EXISTS " + d.Qualify(index.Name) + ", " + d.Qualify(index.Name+"_text")}
}

// Settle implements Dialect. The planner shuns a text index that has many
// entries pending.
func (d Postgres) Settle(t *Table) []string {
	statements := []string{"ANALYZE " + d.Qualify(t.Name)}
	for _, index := range t.Indexes {
		if index.Kind == Text {
			statements = append(statements, "SELECT gin_clean_pending_list('"+d.Qualify(index.Name)+"')")
		}
	}
	return statements
}

// gateView is one row of no columns, which the planner removes. Reads and
// migrations lock it first; else they would lock tables in different orders,
// and deadlock.
const gateView = "kedge_gate"

// CreateGate returns the statement that a new graph needs before any read.
func (d Postgres) CreateGate() string { return "CREATE VIEW " + d.Qualify(gateView) + " AS SELECT" }

func (d Postgres) gate() []string { return []string{d.Qualify(gateView)} }

// closeGate gives up soon behind a long read, because other reads queue behind it.
func (d Postgres) closeGate() []string {
	return []string{"SET LOCAL lock_timeout = '10s'", "LOCK TABLE " + d.Qualify(gateView)}
}

func (Postgres) columnType(t schema.Type) string {
	return [...]string{asText: `text COLLATE "C"`, asInteger: "bigint", asFloat: "float8", asVector: "real[]"}[storageOf(t)]
}

func (Postgres) tableOptions() string { return "" }
func (Postgres) marker(n int) string  { return fmt.Sprint("$", n) }

func (d Postgres) typed(n int, t schema.Type) string {
	return fmt.Sprintf("($%d::%s)", n, d.columnType(t))
}

func (Postgres) position(text, part string) string { return "strpos(" + text + ", " + part + ")" }

func (d Postgres) items(list string, item schema.Type) string {
	cast := d.columnType(item)
	if item.Is(schema.Bool) {
		cast = "boolean::int"
	}
	return fmt.Sprintf("SELECT value::%s FROM json_array_elements_text(%s::json)", cast, list)
}

func (Postgres) entries(object string) string { return "json_each_text(" + object + "::json)" }

func (Postgres) set(subquery string) string { return "ARRAY(" + subquery + ")" }
func (Postgres) members(set, alias string) string {
	return "unnest(" + set + ") AS " + alias + " (value)"
}
func (Postgres) unindexed(test string) string     { return test }
func (Postgres) interruptible(read string) string { return read }

// hasTerm splits the JSON as text, which the planner can do ahead and so see
// how rare the terms are. They hold only letters and digits.
func (Postgres) hasTerm(row string, c Column, _ *Index, terms string) string {
	return fmt.Sprintf(`(%s.%s IS NOT NULL AND string_to_array(%[1]s.%[2]s, ' ') && string_to_array(translate(%s, '[]"', ''), ','))`,
		row, quote(c.Terms), terms)
}

func (Postgres) cosineDistance(a, b string) string {
	return fmt.Sprintf("(SELECT 1 - coalesce(sum(x * y) / nullif(sqrt(sum(x * x) * sum(y * y)), 0), 0) "+
		"FROM unnest(%s::float8[], %s::float8[]) AS pair (x, y) HAVING count(x * y) > 0)", a, b)
}

func (Postgres) encodeVector(v []float32) any {
	text := AppendJSON(nil, v)
	text[0], text[len(text)-1] = '{', '}'
	return string(text)
}

func (Postgres) decodeVector(stored any) ([]float32, error) {
	var v []float32
	text, _ := stored.(string)
	err := json.Unmarshal([]byte("["+strings.Trim(text, "{}")+"]"), &v)
	return v, err
}
