package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// CodeInvalid is the code of every problem in a policy file.
const CodeInvalid = "policy_invalid"

type scope string

const (
	anyBranch           scope = "any"
	protectedBranches   scope = "protected"
	unprotectedBranches scope = "unprotected"
)

const (
	branchScopeKey = "branch_scope"
	targetScopeKey = "target_branch_scope"
)

// actions says what each action applies to, and which scope key it takes.
var actions = map[Action]struct {
	kind     Kind
	scopeKey string
}{
	Read:            {Graph, branchScopeKey},
	Change:          {Graph, branchScopeKey},
	"export":        {Graph, branchScopeKey},
	"schema_apply":  {Graph, targetScopeKey},
	"branch_create": {Graph, targetScopeKey},
	"branch_delete": {Graph, targetScopeKey},
	"branch_merge":  {Graph, targetScopeKey},
	InvokeQuery:     {Graph, ""},
	"admin":         {Graph, ""},
	GraphList:       {Server, ""},
}

type file struct {
	Pos               diag.Pos
	Version           int                 `yaml:"version"`
	Kind              Kind                `yaml:"kind"`
	Groups            map[string][]string `yaml:"groups"`
	ProtectedBranches []string            `yaml:"protected_branches"`
	Rules             []rule              `yaml:"rules"`
}

type rule struct {
	Pos   diag.Pos
	ID    string `yaml:"id"`
	Allow struct {
		Actors struct {
			Group string `yaml:"group"`
		} `yaml:"actors"`
		Actions     []Action `yaml:"actions"`
		BranchScope scope    `yaml:"branch_scope"`
		TargetScope scope    `yaml:"target_branch_scope"`
	} `yaml:"allow"`
}

// Parse compiles a policy file that is bound to graphs, or to the server.
func Parse(path string, text []byte, kind Kind) (*Policy, error) {
	f := file{Pos: diag.Pos{Path: path, Line: 1}}
	root, err := userfile.Parse(path, text)
	c := checker{problems: diag.From(err)}
	if root != nil {
		c.problems.Add(root.Decode(&f))
		c.checkHeader(&f, root, kind)
		c.checkRules(&f, kind)
	}
	for i := range c.problems {
		c.problems[i].Code = CodeInvalid
	}
	if err := c.problems.Err(); err != nil {
		return nil, err
	}
	return f.compile(kind), nil
}

func (f *file) compile(kind Kind) *Policy {
	p := &Policy{
		kind: kind, permits: cedar.NewPolicySet(), actors: cedar.EntityMap{},
		protected: slices.Contains(f.ProtectedBranches, Branch),
	}
	groupsOf := map[string][]cedar.EntityUID{}
	for group, members := range f.Groups {
		for _, actor := range members {
			groupsOf[actor] = append(groupsOf[actor], entity(groupType, group))
		}
	}
	for actor, groups := range groupsOf {
		id := entity(actorType, actor)
		p.actors[id] = cedar.Entity{UID: id, Parents: cedar.NewEntityUIDSet(groups...)}
	}
	for _, r := range f.Rules {
		for _, action := range r.Allow.Actions {
			within := cmp.Or(r.Allow.BranchScope, r.Allow.TargetScope)
			p.permits.Add(cedar.PolicyID(r.ID+":"+string(action)), permit(kind, r.Allow.Actors.Group, action, within))
		}
	}
	return p
}

type checker struct{ problems diag.List }

func (c *checker) report(at diag.Pos, remedy, format string, args ...any) {
	c.problems.Add(at.Errorf(CodeInvalid, format, args...).WithRemedy("%s", remedy))
}

func (c *checker) checkHeader(f *file, root *userfile.Node, kind Kind) {
	at := func(node *userfile.Node) diag.Pos {
		if node == nil {
			return f.Pos
		}
		return node.Pos
	}
	if f.Version != 1 {
		c.report(at(root.Get("version")), "write `version: 1`", "the policy's version is missing, or is not 1")
	}
	if declared := f.Kind; declared != "" && declared != kind && (declared != "cluster" || kind != Server) {
		c.report(at(root.Get("kind")), "write `kind: "+string(kind)+"`, or change its applies_to",
			"the policy says `kind: %s`, and applies_to makes it a %s policy", declared, kind)
	}
	if slices.ContainsFunc(f.ProtectedBranches, isBlank) {
		c.report(at(root.Get("protected_branches")), "name it, or remove it", "a protected branch is blank")
	}
	for _, group := range slices.Sorted(maps.Keys(f.Groups)) {
		switch members, where := f.Groups[group], at(root.Get("groups").Get(group)); {
		case isBlank(group):
			c.report(where, "name it", "a group's name is blank")
		case len(members) == 0:
			c.report(where, "list its actors, or remove it", "group %q is empty", group)
		case slices.ContainsFunc(members, isBlank):
			c.report(where, "name it, or remove it", "group %q has a blank actor", group)
		}
	}
}

func (c *checker) checkRules(f *file, kind Kind) {
	firstLine := map[string]int{}
	for _, r := range f.Rules {
		if line, repeated := firstLine[r.ID]; isBlank(r.ID) {
			c.report(r.Pos, "give it one", "this rule has no id")
		} else if repeated {
			c.report(r.Pos, "rename one", "rule %q is repeated (first on line %d)", r.ID, line)
		} else {
			firstLine[r.ID] = r.Pos.Line
		}
		if _, declared := f.Groups[r.Allow.Actors.Group]; !declared {
			c.report(r.Pos, diag.Suggest(r.Allow.Actors.Group, slices.Collect(maps.Keys(f.Groups))),
				"rule %q names the undeclared group %q", r.ID, r.Allow.Actors.Group)
		}
		c.checkActions(r, kind, c.checkScope(r))
	}
}

// checkScope returns the scope key that the rule uses, if any.
func (c *checker) checkScope(r rule) string {
	key, within := branchScopeKey, r.Allow.BranchScope
	switch {
	case within != "" && r.Allow.TargetScope != "":
		c.report(r.Pos, "split it in two", "rule %q has both %s and %s", r.ID, branchScopeKey, targetScopeKey)
		return ""
	case r.Allow.TargetScope != "":
		key, within = targetScopeKey, r.Allow.TargetScope
	case within == "":
		return ""
	}
	if known := []string{string(anyBranch), string(protectedBranches), string(unprotectedBranches)}; !slices.Contains(known, string(within)) {
		c.report(r.Pos, diag.Suggest(string(within), known), "rule %q has the unknown %s %q", r.ID, key, within)
	}
	return key
}

func (c *checker) checkActions(r rule, kind Kind, scopeKey string) {
	if len(r.Allow.Actions) == 0 {
		c.report(r.Pos, "list some under allow.actions", "rule %q allows no action", r.ID)
	}
	for _, action := range r.Allow.Actions {
		switch traits, known := actions[action]; {
		case !known:
			c.report(r.Pos, diag.Suggest(string(action), actionNames(kind)), "rule %q names the unknown action %q", r.ID, action)
		case traits.kind != kind:
			c.report(r.Pos, "move the rule to a "+string(traits.kind)+" policy",
				"rule %q allows %s, which has no meaning in a %s policy", r.ID, action, kind)
		case scopeKey != "" && scopeKey != traits.scopeKey:
			c.report(r.Pos, "give the action a rule of its own", "rule %q has a %s, which %s does not take", r.ID, scopeKey, action)
		}
	}
}

func actionNames(kind Kind) (names []string) {
	for action, traits := range actions {
		if traits.kind == kind {
			names = append(names, string(action))
		}
	}
	return names
}

func isBlank(text string) bool { return strings.TrimSpace(text) == "" }
