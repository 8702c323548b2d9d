package policy_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/policy"
)

const groups = "version: 1\ngroups: {staff: [ops, 'a\") || true'], other: [guest]}\n"

func rule(allow string) string {
	return "rules:\n  - {id: r, allow: {actors: {group: staff}, " + allow + "}}\n"
}

func TestOnlyWhatARulePermitsIsAllowed(t *testing.T) {
	const protected = "protected_branches: [main]\n"
	for text, want := range map[string]bool{
		"rules: []\n":                                                  false,
		rule("actions: [read]"):                                        true,
		rule("actions: [change]"):                                      false,
		rule("actions: [read], branch_scope: any"):                     true,
		rule("actions: [read], branch_scope: protected"):               false,
		rule("actions: [read], branch_scope: unprotected"):             true,
		protected + rule("actions: [read], branch_scope: protected"):   true,
		protected + rule("actions: [read], branch_scope: unprotected"): false,
	} {
		p, err := policy.Parse("p.yaml", []byte(groups+text), policy.Graph)
		require.NoError(t, err)
		require.Equal(t, want, p.Allows("ops", policy.Read, "g"), text)
		require.Equal(t, want, p.Allows(`a") || true`, policy.Read, "g"), text)
		for _, outsider := range []string{"guest", "staff", "Ops", ""} {
			require.False(t, p.Allows(outsider, policy.Read, "g"), text)
		}
	}
}

func TestFaultyPoliciesAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"version: 2\n":                                                    "is not 1",
		"version: 1\nkind: server\n":                                      "kind: server",
		"version: 1\ngroups: {a: []}\n":                                   "is empty",
		"version: 1\ngroups: {a: ['']}\n":                                 "blank actor",
		groups + "rulez: []\n":                                            `did you mean "rules"`,
		groups + rule("actions: []"):                                      "no action",
		groups + rule("actions: [raed]"):                                  `did you mean "read"`,
		groups + rule("actions: [graph_list]"):                            "no meaning in a graph policy",
		groups + rule("actions: [read, invoke_query], branch_scope: any"): "invoke_query does not take",
		groups + rule("actions: [read], branch_scope: any, target_branch_scope: any"):                "has both",
		groups + rule("actions: [read], branch_scope: main"):                                         "unknown branch_scope",
		groups + strings.Replace(rule("actions: [read]"), "staff", "stuff", 1):                       "undeclared group",
		groups + rule("actions: [read]") + strings.TrimPrefix(rule("actions: [change]"), "rules:\n"): "is repeated",
	} {
		_, err := policy.Parse("p.yaml", []byte(text), policy.Graph)
		require.ErrorContains(t, err, want)
		require.Regexp(t, `^p\.yaml:\d+`, err.Error())
	}
}
