// Package feather turns tables written as JSON into Arrow IPC files (Feather
// version 2) and back, without loss and in bounded memory.
//
// A table is an array of objects, JSON Lines of objects, or an object whose
// "rows" are objects, or arrays named by its "columns". Encode reads its input
// twice, first to learn the schema, so a column may first appear in the last
// row. The same input always gives the same bytes.
//
// What Arrow's types cannot say is kept in metadata under the names below. A
// column that no one type fits holds JSON text, marked with Arrow's canonical
// JSON extension.
package feather

import "errors"

// ErrNotTable means that a value is better kept as JSON: it is no table, or it
// is beyond a limit.
var ErrNotTable = errors.New("the value is not a table")

// Version numbers the mapping from JSON to bytes. Repair must reproduce stored
// objects exactly, so any change to the bytes needs a new one.
const Version = "1"

// Metadata of the schema.
const (
	metaVersion = "kedge:version"
	metaRows    = "kedge:rows"   // rowsAreArrays, or missing if they are objects
	metaBefore  = "kedge:before" // the JSON text before the array of rows
	metaAfter   = "kedge:after"  // and after it

	rowsAreArrays = "arrays"
)

// Metadata of a field.
const (
	metaNull      = "kedge:null"      // nullIsAbsent: a null stands for a missing member
	metaAbsentOf  = "kedge:absent_of" // this column is true where the named one was missing, not null
	metaWhole     = "kedge:whole"     // wholeWithPoint: whole numbers were written as 1.0
	metaExtension = "ARROW:extension:name"

	nullIsAbsent   = "absent"
	wholeWithPoint = "point"
	jsonExtension  = "arrow.json"
)

// Limits that keep memory and file size in proportion to the input.
const (
	maxColumns      = 4096    // nested ones included
	maxNestedFields = 256     // an object with more is a map, and is kept as JSON text
	maxDepth        = 32      // what lies deeper is kept as JSON text
	maxName         = 1024    // bytes in a column's name
	maxEnvelope     = 1 << 20 // bytes beside the rows
	batchBytes      = 2 << 20 // a record batch ends with the row that reaches this
	maxBatchCells   = 4 << 20
	maxCellsPerByte = 2 // a table with more cells for each byte of input is nearly all gaps
)
