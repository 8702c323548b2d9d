// Package policy compiles a policy file to Cedar and answers who may do what.
// There are only permits: whatever no rule allows is denied.
package policy

import (
	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/ast"
)

// Kind is what a policy is bound to.
type Kind string

// The kinds.
const (
	Graph  Kind = "graph"
	Server Kind = "server"
)

// Action is something that a rule can allow.
type Action string

// The actions that Kedge asks about. Policy files may name a few more.
const (
	Read        Action = "read"
	Change      Action = "change"
	InvokeQuery Action = "invoke_query"
	GraphList   Action = "graph_list"
)

// Branch is the only branch that a graph has.
const Branch = "main"

const (
	actorType  = "Kedge::Actor"
	groupType  = "Kedge::Group"
	actionType = "Kedge::Action"
	graphType  = "Kedge::Graph"
	serverType = "Kedge::Server"
)

// Policy is a compiled policy file.
type Policy struct {
	kind      Kind
	permits   *cedar.PolicySet
	actors    cedar.EntityMap
	protected bool // whether Branch is a protected branch
}

// Allows reports whether the actor may take the action on Branch of the graph.
// A Server policy ignores the graph.
func (p *Policy) Allows(actor string, action Action, graph string) bool {
	resource := entity(graphType, graph)
	if p.kind == Server {
		resource = entity(serverType, "root")
	}
	decision, _ := cedar.Authorize(p.permits, p.actors, cedar.Request{
		Principal: entity(actorType, actor),
		Action:    entity(actionType, string(action)),
		Resource:  resource,
		Context:   cedar.NewRecord(cedar.RecordMap{"branch_is_protected": cedar.Boolean(p.protected)}),
	})
	return decision == cedar.Allow
}

// permit builds a syntax tree, so that no name is ever read as Cedar source.
func permit(kind Kind, group string, action Action, within scope) *cedar.Policy {
	resource := cedar.EntityType(graphType)
	if kind == Server {
		resource = serverType
	}
	tree := ast.Permit().
		PrincipalIn(entity(groupType, group)).
		ActionEq(entity(actionType, string(action))).
		ResourceIs(resource)
	switch isProtected := ast.Context().Access("branch_is_protected"); within {
	case protectedBranches:
		tree = tree.When(isProtected)
	case unprotectedBranches:
		tree = tree.Unless(isProtected)
	}
	return cedar.NewPolicyFromAST(tree)
}

func entity(kind cedar.EntityType, id string) cedar.EntityUID {
	return cedar.NewEntityUID(kind, cedar.String(id))
}
