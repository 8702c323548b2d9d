package sqlgen

import "github.com/kedgeworks/kedge/internal/graph/schema"

// Dialect is what differs between the databases.
type Dialect interface {
	// Qualify returns the name of a table as SQL refers to it.
	Qualify(table string) string
	// CreateIndex and DropIndex return the statements for one index.
	CreateIndex(t *Table, index Index) []string
	DropIndex(index Index) []string
	// Settle returns the statements that ready a table for reads after a load.
	Settle(t *Table) []string

	// gate lists what a read must name before any table, and closeGate makes
	// reads wait there until the transaction ends.
	gate() []string
	closeGate() []string

	columnType(t schema.Type) string
	tableOptions() string
	// marker is the nth argument of an insert, and typed that of a query.
	marker(n int) string
	typed(n int, t schema.Type) string

	// position is where part starts in text, from 1; 0 if it is absent.
	position(text, part string) string
	// items selects the items of a JSON array; entries is a table of a JSON
	// object's key and value.
	items(list string, item schema.Type) string
	entries(object string) string
	// set gathers the column named value of a subquery into one value. members
	// makes a table of it again, which may depend on the tables before it.
	set(subquery string) string
	members(set, alias string) string
	// unindexed keeps a database that has no statistics from starting at a test.
	unindexed(test string) string
	// interruptible lets a read be cancelled until its last row is found.
	interruptible(read string) string
	// hasTerm tests a row's terms for any in a JSON array. index may be nil.
	hasTerm(row string, c Column, index *Index, terms string) string
	cosineDistance(a, b string) string

	encodeVector(v []float32) any
	decodeVector(stored any) ([]float32, error)
}
