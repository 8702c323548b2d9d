package workspace

import (
	"slices"

	"github.com/kedgeworks/kedge/internal/userfile"
)

// A key without a value counts as absent. For these keys that would quietly
// drop a safeguard, or run a command in the wrong place.
var safeguards = []string{"server", "ssh", "pool", "when", "for_each", "health_gate", "expect", "rollback"}

// freeForm keys hold the user's own names.
var freeForm = []string{"env", "env_from", "inputs", "params", "headers", "secret_headers", "body", "for_each"}

// refuseBlanks reports safeguards that were left blank. A written null stands
// for none, except in expect, where it could be the output that is meant.
func (l *loader) refuseBlanks(node *userfile.Node) {
	for _, item := range node.Items {
		l.refuseBlanks(item)
	}
	for _, entry := range node.Entries {
		switch value := entry.Value; {
		case value.Kind == userfile.Null && entry.Key == "expect":
			l.invalid(entry.Pos, "write the output in quotes, or remove the key to accept any", "expect has no value")
		case value.Kind == userfile.Null && value.Text == "" && slices.Contains(safeguards, entry.Key):
			l.invalid(entry.Pos, "give it one, or remove the key", "%s has no value", entry.Key)
		case !slices.Contains(freeForm, entry.Key):
			l.refuseBlanks(value)
		}
	}
}
