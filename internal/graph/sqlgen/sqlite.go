package sqlgen

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

// SQLite is the dialect of a graph that has a SQLite database to itself. The
// database must offer CosineDistance under the name CosineFunction.
type SQLite struct{}

// CosineFunction is the SQL name of CosineDistance.
const CosineFunction = "kedge_cosine_distance"

// CosineDistance compares two vectors as SQLite stores them. A zero vector is
// at distance 1 from every other.
func CosineDistance(a, b []byte) float64 {
	var dot, aa, bb float64
	for i := 0; i+4 <= min(len(a), len(b)); i += 4 {
		x, y := float64(floatAt(a[i:])), float64(floatAt(b[i:]))
		dot, aa, bb = dot+x*y, aa+x*x, bb+y*y
	}
	if aa == 0 || bb == 0 {
		return 1
	}
	return 1 - dot/math.Sqrt(aa*bb)
}

func floatAt(b []byte) float32 { return math.Float32frombits(binary.LittleEndian.Uint32(b)) }

// Qualify implements Dialect.
func (SQLite) Qualify(table string) string { return quote(table) }

// CreateIndex implements Dialect. A text index is an FTS5 table that triggers
// keep current.
func (SQLite) CreateIndex(t *Table, index Index) []string {
	name, table, columns := quote(index.Name), quote(t.Name), strings.Join(quoteAll(index.Columns), ", ")
	switch index.Kind {
	case Lookup:
		return []string{fmt.Sprintf("CREATE INDEX %s ON %s (%s)", name, table, columns)}
	case Unique:
		return []string{fmt.Sprintf("CREATE UNIQUE INDEX %s ON %s (%s)", name, table, columns)}
	}
	add := fmt.Sprintf("INSERT INTO %s (rowid, %s) VALUES (new.seq, new.%[2]s);", name, columns)
	remove := fmt.Sprintf("INSERT INTO %s (%[1]s, rowid, %s) VALUES ('delete', old.seq, old.%[2]s);", name, columns)
	trigger := func(suffix, event, body string) string {
		return fmt.Sprintf("CREATE TRIGGER %s AFTER %s ON %s BEGIN %s END", quote(index.Name+suffix), event, table, body)
	}
	return []string{
		fmt.Sprintf("CREATE VIRTUAL TABLE %s USING fts5(%s, content=%s, content_rowid=seq, tokenize=ascii, detail=none, columnsize=0)",
			name, columns, table),
		fmt.Sprintf("INSERT INTO %s (%[1]s) VALUES ('rebuild')", name),
		trigger("_insert", "INSERT", add),
		trigger("_delete", "DELETE", remove),
		trigger("_update", "UPDATE OF seq, "+columns, remove+add),
	}
}

// DropIndex implements Dialect.
func (SQLite) DropIndex(index Index) []string {
	if index.Kind != Text {
		return []string{"DROP INDEX " + quote(index.Name)}
	}
	return []string{
		"DROP TRIGGER " + quote(index.Name+"_insert"),
		"DROP TRIGGER " + quote(index.Name+"_delete"),
		"DROP TRIGGER " + quote(index.Name+"_update"),
		"DROP TABLE " + quote(index.Name),
	}
}

// Settle implements Dialect.
func (SQLite) Settle(*Table) []string { return nil }

// A read sees a snapshot, whatever a migration does, so it needs no gate.
func (SQLite) gate() []string      { return nil }
func (SQLite) closeGate() []string { return nil }

func (SQLite) columnType(t schema.Type) string {
	return [...]string{asText: "TEXT", asInteger: "INTEGER", asFloat: "REAL", asVector: "BLOB"}[storageOf(t)]
}

func (SQLite) tableOptions() string              { return " STRICT" }
func (SQLite) marker(int) string                 { return "?" }
func (SQLite) typed(n int, _ schema.Type) string { return fmt.Sprint("?", n) }
func (SQLite) position(text, part string) string { return "instr(" + text + ", " + part + ")" }
func (SQLite) items(list string, _ schema.Type) string {
	return "SELECT value FROM json_each(" + list + ")"
}
func (SQLite) entries(object string) string      { return "json_each(" + object + ")" }
func (SQLite) unindexed(test string) string      { return "+" + test }
func (SQLite) members(set, alias string) string  { return "json_each(" + set + ") " + alias }
func (SQLite) cosineDistance(a, b string) string { return CosineFunction + "(" + a + ", " + b + ")" }

func (SQLite) set(subquery string) string {
	return "(SELECT json_group_array(value) FROM (" + subquery + "))"
}

// interruptible finds every row before the first is returned, because after
// that the driver no longer watches the context.
func (SQLite) interruptible(read string) string {
	return "WITH answer AS MATERIALIZED (" + read + ") SELECT * FROM answer"
}

// hasTerm may quote terms simply, because they hold only letters and digits.
func (SQLite) hasTerm(row string, c Column, index *Index, terms string) string {
	if index == nil {
		return fmt.Sprintf("EXISTS (SELECT 1 FROM json_each(%s) WHERE instr(' ' || %s.%s || ' ', ' ' || value || ' '))",
			terms, row, quote(c.Terms))
	}
	anyTerm := fmt.Sprintf(`(SELECT coalesce(group_concat('"' || value || '"', ' OR '), '""') FROM json_each(%s))`, terms)
	return fmt.Sprintf("(%s.seq IN (SELECT rowid FROM %s WHERE %[2]s MATCH %s))", row, quote(index.Name), anyTerm)
}

func (SQLite) encodeVector(v []float32) any {
	b := make([]byte, 0, 4*len(v))
	for _, f := range v {
		b = binary.LittleEndian.AppendUint32(b, math.Float32bits(f))
	}
	return b
}

func (SQLite) decodeVector(stored any) ([]float32, error) {
	b, ok := stored.([]byte)
	if !ok {
		return nil, fmt.Errorf("a vector is stored as %T", stored)
	}
	v := make([]float32, len(b)/4)
	for i := range v {
		v[i] = floatAt(b[4*i:])
	}
	return v, nil
}
