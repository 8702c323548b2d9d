package query

import "github.com/kedgeworks/kedge/internal/graph/schema"

// Query is a declaration resolved against a schema. A read has Match and
// Columns; a mutation has Writes.
type Query struct {
	*Decl

	Match   *Block
	Columns []Column
	Order   []OrderKey
	Limit   int  // -1 for none
	Grouped bool // some column is an aggregate, and the others are the group key

	Writes []Write
}

// Block is a match block, or one nested in it. Its rows are the assignments of
// Vars that satisfy every step and filter.
type Block struct {
	// Vars are those that this block introduces, in the order that breaks ties:
	// by name, then the anonymous ones.
	Vars    []*Var
	Steps   []*Step
	Filters []*Expr
}

// Var stands for a node, or for the edge of a step.
type Var struct {
	Name   string // "_" for an anonymous one
	Entity *schema.Entity
}

// Step is a traversal, turned to run in the direction of its edge.
type Step struct {
	Edge       *schema.Entity
	From, To   *Var
	Via        *Var // with it the step yields a row per edge; without, distinct pairs
	Undirected bool
	Min, Max   int // bounds on the shortest distance
}

// Column is one output of a read.
type Column struct {
	Name  string
	Value *Expr
}

// OrderKey is one key of an order clause.
type OrderKey struct {
	Value      *Expr
	Descending bool
}

// Op says what an expression computes.
type Op int

// The operations.
const (
	Constant  Op = iota + 1 // Value
	Parameter               // Param
	Now
	Field // Property of Var

	Equal // this group and the next compare Args[0] with Args[1]
	NotEqual
	Less
	LessOrEqual
	Greater
	GreaterOrEqual

	Contains // a substring
	StartsWith
	In // Args[0] is an item of the list Args[1]

	IsNull
	Not
	And
	Or
	Exists    // Block has a row
	CountRows // of Block

	Search // of the field Args[0], for the words of Args[1]
	Fuzzy  // the same, within Args[2] edits

	Nearest // the cosine distance of the field Args[0] from Args[1]
	Embed   // the vector of the text Args[0], fit for Property
	BM25    // the relevance of the field Args[0] to the words of Args[1]
	RRF     // fuses the rankings Args[0] and Args[1], with the constant Args[2]

	Count
	Sum
	Avg
	Min
	Max
)

// Aggregate reports whether op folds a group of rows.
func (op Op) Aggregate() bool { return op >= Count }

// Ranking reports whether op scores rows.
func (op Op) Ranking() bool { return op == Nearest || op == BM25 || op == RRF }

// Fixed reports whether op has one value for a whole call.
func (op Op) Fixed() bool { return op == Constant || op == Parameter || op == Now || op == Embed }

// Expr is a typed expression. Op says which fields it uses.
type Expr struct {
	Op   Op
	Type schema.Type
	Args []*Expr

	Value    schema.Value
	Param    int // an index into Params
	Var      *Var
	Property *schema.Property
	Block    *Block
}

// Any reports whether e or one of its arguments, at any depth, has an operation
// that matches.
func (e *Expr) Any(match func(Op) bool) bool {
	for _, arg := range e.Args {
		if arg.Any(match) {
			return true
		}
	}
	return match(e.Op)
}

// Verb says what a write does.
type Verb string

// The verbs.
const (
	Insert Verb = "insert"
	Update Verb = "update"
	Delete Verb = "delete"
)

// Write is one statement of a mutation.
type Write struct {
	Verb  Verb
	Row   *Var // the row that is written, which Where refers to
	Set   []Assignment
	Where *Expr // nil in an insert
}

// Assignment gives a property a fixed value.
type Assignment struct {
	Property *schema.Property
	Value    *Expr
}
