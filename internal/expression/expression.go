// Package expression evaluates the guards and fan-outs of DAG nodes. They are
// written in expr (https://expr-lang.org), with these names added:
//
//	result("node")  the node's result, or nil if it did not succeed
//	status("node")  "succeeded", "failed", "skipped" or "cancelled"
//	item, index     the current item of a for_each, and its place from 0
//
// A fixed path into a result, such as len(result("scan").hosts), is answered
// from the result's summary where that is certain. Only otherwise is the whole
// result fetched.
package expression

import (
	"errors"
	"fmt"
	"slices"

	"github.com/expr-lang/expr"
	"github.com/expr-lang/expr/ast"
	"github.com/expr-lang/expr/file"
	"github.com/expr-lang/expr/vm"

	"github.com/kedgeworks/kedge/internal/extract"
)

// maxBytes is the length of the longest expression.
const maxBytes = 8 << 10

// Expression is a compiled expression.
type Expression struct {
	// Tasks are the names given to result and status, as written.
	Tasks []string
	// UsesItem reports whether it mentions item or index.
	UsesItem bool

	program *vm.Program
}

// Results gives an expression what earlier tasks left behind.
type Results interface {
	Status(task string) (string, error)
	// Summary returns what is known of a result without fetching it.
	Summary(task string) (extract.Part, error)
	// Fetch returns a whole result, as Decode gives it.
	Fetch(task string) (any, error)
}

// Scope is what an expression can see.
type Scope struct {
	Results Results
	Item    any
	Index   int
}

type environment struct {
	Result func(task string, path ...any) (any, error) `expr:"result"`
	Len    func(task string, path ...any) (int, error) `expr:"resultLen"`
	Status func(task string) (string, error)           `expr:"status"`
	Item   any                                         `expr:"item"`
	Index  int                                         `expr:"index"`
}

// Compile compiles an expression of any type.
func Compile(source string) (*Expression, error) { return compile(source) }

// CompileGuard compiles an expression that must give true or false.
func CompileGuard(source string) (*Expression, error) { return compile(source, expr.AsBool()) }

func compile(source string, options ...expr.Option) (*Expression, error) {
	if len(source) > maxBytes {
		return nil, fmt.Errorf("it is longer than %d bytes", maxBytes)
	}
	r := &rewriter{}
	// Without a clock, a guard gives the same answer after a crash as before it.
	options = append(options, expr.Env(environment{}), expr.Patch(r), expr.DisableBuiltin("now"))
	program, err := expr.Compile(source, append(options, sortedBuiltins...)...)
	if err != nil {
		return nil, oneLine(err)
	}
	if r.computedName {
		return nil, errors.New(`result and status take a node's name in quotes, as in result("build")`)
	}
	slices.Sort(r.tasks)
	return &Expression{Tasks: slices.Compact(r.tasks), UsesItem: r.usesItem, program: program}, nil
}

// Eval returns the expression's value. An error from the scope's Results is
// returned as it was given.
func (e *Expression) Eval(scope Scope) (any, error) {
	reader := &reader{results: scope.Results}
	value, err := expr.Run(e.program, environment{
		Result: reader.value, Len: reader.length, Status: reader.status, Item: scope.Item, Index: scope.Index,
	})
	switch {
	case reader.err != nil:
		return nil, reader.err
	case err != nil:
		return nil, &Error{oneLine(err).Error()}
	}
	return value, nil
}

// Error is a fault of the expression itself, which trying again cannot mend.
type Error struct{ Message string }

func (e *Error) Error() string { return e.Message }

// oneLine drops the excerpt that expr draws under its messages.
func oneLine(err error) error {
	if located, ok := errors.AsType[*file.Error](err); ok {
		return errors.New(located.Message)
	}
	return err
}

// rewriter folds fixed paths into the call, so that result("a").b[0] becomes
// result("a", "b", 0), and notes what the expression refers to.
type rewriter struct {
	tasks        []string
	usesItem     bool
	computedName bool
}

func (r *rewriter) Visit(node *ast.Node) {
	switch n := (*node).(type) {
	case *ast.IdentifierNode:
		r.usesItem = r.usesItem || n.Value == "item" || n.Value == "index"
	case *ast.CallNode:
		if callee := calleeOf(n); callee == "result" || callee == "status" || callee == "resultLen" {
			r.noteTask(n)
		}
	case *ast.ChainNode:
		if calleeOf(n.Node) == "result" {
			ast.Patch(node, n.Node)
		}
	case *ast.MemberNode:
		if calleeOf(n.Node) == "result" && isLiteral(n.Property) && !n.Method {
			ast.Patch(node, call("result", n.Node, n.Property))
		}
	case *ast.BuiltinNode:
		if n.Name == "len" && len(n.Arguments) == 1 && calleeOf(n.Arguments[0]) == "result" {
			ast.Patch(node, call("resultLen", n.Arguments[0]))
		}
	}
}

func (r *rewriter) noteTask(call *ast.CallNode) {
	if len(call.Arguments) > 0 {
		if name, ok := call.Arguments[0].(*ast.StringNode); ok {
			r.tasks = append(r.tasks, name.Value)
			return
		}
	}
	r.computedName = true
}

func calleeOf(node ast.Node) string {
	if call, ok := node.(*ast.CallNode); ok {
		if callee, ok := call.Callee.(*ast.IdentifierNode); ok {
			return callee.Value
		}
	}
	return ""
}

func isLiteral(node ast.Node) bool {
	switch node.(type) {
	case *ast.StringNode, *ast.IntegerNode:
		return true
	}
	return false
}

// call returns a call of name with the arguments of another call, and more.
func call(name string, other ast.Node, more ...ast.Node) *ast.CallNode {
	return &ast.CallNode{
		Callee:    &ast.IdentifierNode{Value: name},
		Arguments: slices.Concat(other.(*ast.CallNode).Arguments, more),
	}
}
