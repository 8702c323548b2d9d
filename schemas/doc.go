// Package schemas holds everything that crosses a process boundary: workflow
// inputs and results, events, URNs, the names of queues and signals, SQL
// migrations, and the JSON Schemas of the files users write.
//
// It imports no other Kedge package. What it exports is kept stable.
package schemas
