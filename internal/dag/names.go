package dag

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/kedgeworks/kedge/internal/diag"
)

// maxSuggestions bounds the searches for a near name, each of which reads
// every name, so that a large broken file is still refused quickly.
const maxSuggestions = 20

// names is one set of ids: the servers, the formulas, or a formula's nodes.
type names struct {
	noun      string
	within    string // where they are declared, for messages; may be empty
	index     map[string]int
	at        map[string]diag.Pos
	problems  *diag.List
	suggested int
}

func newNames(noun string, problems *diag.List) *names {
	return &names{noun: noun, index: map[string]int{}, at: map[string]diag.Pos{}, problems: problems}
}

// declare checks the spelling of an id, and adds it.
func (n *names) declare(id Ref, i int) {
	name := id.Name
	switch {
	case name == "":
		key := "id"
		if n.noun == "server" {
			key = "name"
		}
		n.problems.Add(id.At.Errorf("missing_key", "this %s has no %s", n.noun, key).WithRemedy("add the key %s", key))
		return
	case strings.Contains(name, Separator) || name[0] == ':' || name[len(name)-1] == ':':
		n.problems.Add(id.At.Errorf("invalid_id", "the %s id %q contains \"::\", or starts or ends with a colon", n.noun, name).
			WithRemedy("rename it: \"::\" separates the formula from the node in a task's name"))
	case len(name) > MaxIDBytes:
		n.problems.Add(id.At.Errorf("invalid_id", "the %s id %.40q… is longer than %d bytes", n.noun, name, MaxIDBytes).WithRemedy("shorten it"))
	case name != strings.TrimSpace(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		n.problems.Add(id.At.Errorf("invalid_id", "the %s id %+q holds an invisible character, or a space at one end", n.noun, name).WithRemedy("remove it"))
	}
	n.add(id, i)
}

func (n *names) add(id Ref, i int) {
	if first, repeated := n.at[id.Name]; repeated {
		n.problems.Add(id.At.Errorf("duplicate_id", "duplicate %s id %q%s%s", n.noun, id.Name, n.place(), firstSeen(first)).
			WithRemedy("rename or remove the repeated one"))
		return
	}
	n.index[id.Name], n.at[id.Name] = i, id.At
}

// find looks a name up, and reports it if it is unknown.
func (n *names) find(ref Ref) (int, bool) {
	i, ok := n.index[ref.Name]
	if !ok {
		remedy := "declare it, or correct the name"
		if n.suggested++; n.suggested <= maxSuggestions {
			remedy = diag.Suggest(ref.Name, slices.Collect(maps.Keys(n.index)))
		}
		n.problems.Add(ref.At.Errorf("unknown_"+n.noun, "unknown %s %.200q%s", n.noun, ref.Name, n.place()).WithRemedy("%s", remedy))
	}
	return i, ok
}

func (n *names) place() string {
	if n.within == "" {
		return ""
	}
	return " in " + n.within
}

func firstSeen(at diag.Pos) string {
	if at.Line == 0 {
		return ""
	}
	return fmt.Sprintf(" (first on line %d)", at.Line)
}
