package workspace

import (
	"cmp"
	"regexp"
	"strings"
	"time"
	"unicode"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

var poolName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

func (l *loader) server(in serverYAML) dag.Server {
	if ssh := in.SSH.value; in.SSH.given() && (ssh == "" || ssh[0] == '-' || strings.ContainsFunc(ssh, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })) {
		l.invalid(in.SSH.at, "write [user@]host, ssh://[user@]host:port or an alias; options belong in ~/.ssh/config", "%q is not an SSH destination", ssh)
	}
	if in.Pool.given() && !poolName.MatchString(in.Pool.value) {
		l.invalid(in.Pool.at, "use up to 64 letters, digits, dots, dashes and underscores", "%q cannot name a pool", in.Pool.value)
	}
	if !in.SSH.given() && !in.Pool.given() {
		l.problems.Add(in.At.Warnf("server_without_address", "server %q has neither ssh nor pool, so its formulas run on any worker", in.Name).
			WithRemedy("add ssh: or pool:"))
	}
	return dag.Server{At: in.At, Name: in.Name, SSH: in.SSH.value, Pool: in.Pool.value}
}

func (l *loader) formula(in formulaYAML) dag.Formula {
	formula := dag.Formula{At: in.At, ID: in.ID, Server: in.Server.ref(), Nodes: convert(in.Nodes, l.node)}
	if in.Server.given() && in.Server.value == "" {
		l.invalid(in.Server.at, "name a server, or remove the key to run on any worker", "the server's name is empty")
	}
	for _, edge := range in.Edges {
		hasFrom, hasTo := l.require(edge.At, "from", edge.From), l.require(edge.At, "to", edge.To)
		if hasFrom && hasTo {
			formula.Edges = append(formula.Edges, dag.Edge{From: edge.From.ref(), To: edge.To.ref(), Trigger: l.kind(edge.Kind)})
		}
	}
	return formula
}

func (l *loader) node(in nodeYAML) dag.Node {
	node := dag.Node{At: in.At, ID: in.ID, Exclusive: in.Parallel != nil && !*in.Parallel, Action: l.action(in)}
	for _, dependency := range in.DependsOn {
		if on := dependency.or(dependency.long.NodeID); l.require(dependency.at, "node_id", on) {
			node.DependsOn = append(node.DependsOn, dag.Dependency{On: on.ref(), Trigger: l.kind(dependency.long.Kind)})
		}
	}
	const tolerate, retry = 1, 2
	onError := l.choice(in.OnError, "on_error", "Stop", "Continue", "Retry")
	node.Tolerated = onError == tolerate
	switch {
	case onError == retry && in.MaxRetries == nil:
		node.Retries = dag.DefaultRetries
	case onError == retry:
		node.Retries = int(*in.MaxRetries)
	case in.MaxRetries != nil && *in.MaxRetries > 0:
		l.problems.Add(in.At.Warnf("retries_unused", "node %q has max_retries, but will not be retried", in.ID).WithRemedy("add on_error: Retry"))
	}
	return node
}

func (l *loader) composition(in compositionYAML, file diag.Pos) dag.Composition {
	composition := dag.Composition{At: cmp.Or(in.At, file), MaxParallel: dag.DefaultParallel, FailFast: in.FailFast}
	if limit := in.MaxParallelTasks; limit != nil {
		composition.MaxParallel = min(*limit, dag.MaxParallel)
		if *limit < 1 {
			l.invalid(in.At, "write 1 or more", "max_parallel_tasks is %d", *limit)
		} else if *limit > dag.MaxParallel {
			l.problems.Add(in.At.Warnf("parallelism_capped", "max_parallel_tasks is %d, but at most %d tasks run at once", *limit, dag.MaxParallel).WithRemedy("lower it"))
		}
	}
	for _, entry := range in.Formulas {
		if l.require(entry.At, "formula_id", entry.FormulaID) {
			composition.Entries = append(composition.Entries, l.entry(entry))
		}
	}
	return composition
}

func (l *loader) entry(in entryYAML) dag.Entry {
	entry := dag.Entry{Formula: in.FormulaID.ref(), Exclusive: in.Parallel != nil && !*in.Parallel}
	for _, dependency := range in.DependsOn {
		if on := dependency.or(dependency.long.FormulaID); l.require(dependency.at, "formula_id", on) {
			trigger := l.choice(dependency.long.Condition, "condition", dag.OnSuccess.Condition(), dag.OnFailure.Condition(), dag.Always.Condition())
			entry.DependsOn = append(entry.DependsOn, dag.Dependency{On: on.ref(), Trigger: dag.Trigger(trigger)})
		}
	}
	if in.HealthGate != nil {
		entry.Gate = l.gate(*in.HealthGate)
	}
	return entry
}

func (l *loader) gate(in gateYAML) *dag.Action {
	action := &dag.Action{Kind: dag.KindGate, Command: &schemas.Command{}}
	if in.Command == nil {
		l.require(in.At, "command", text{})
	} else {
		l.setCommand(action, *in.Command)
	}
	if in.Expect != nil {
		in.Expect = new(strings.TrimSpace(*in.Expect))
	}
	l.setEnvironment(action.Command, in.Env, in.Secrets)
	action.Command.Timeout = l.duration(in.At, "timeout_seconds", in.Timeout, dag.DefaultGateTimeout)
	action.Command.Poll = &schemas.Poll{Expect: in.Expect, Interval: l.duration(in.At, "interval_seconds", in.Interval, dag.DefaultGateInterval)}
	action.Command.Idempotent = true
	return action
}

func (l *loader) kind(word text) dag.Trigger {
	return dag.Trigger(l.choice(word, "kind", dag.OnSuccess.String(), dag.OnFailure.String(), dag.Always.String()))
}

// choice returns the place of a word among the allowed ones, of which the first
// is the default. Letter case, dashes and underscores make no difference.
func (l *loader) choice(word text, key string, allowed ...string) int {
	if !word.given() {
		return 0
	}
	plain := wordBreaks.Replace(word.value)
	for i, candidate := range allowed {
		if strings.EqualFold(plain, candidate) {
			return i
		}
	}
	l.invalid(word.at, diag.Suggest(word.value, allowed), "%s cannot be %.60q", key, word.value)
	return 0
}

var wordBreaks = strings.NewReplacer("_", "", "-", "", " ", "")

func (l *loader) duration(at diag.Pos, key string, given *time.Duration, fallback time.Duration) time.Duration {
	if given == nil {
		return fallback
	}
	if *given <= 0 {
		l.invalid(at, "write a time above zero, or remove the key", "%s is %s", key, *given)
	}
	return *given
}

func (l *loader) require(at diag.Pos, key string, value text) bool {
	if value.value == "" {
		l.problems.Add(at.Errorf("missing_key", "%s is missing or empty", key).WithRemedy("add it"))
	}
	return value.value != ""
}

func (l *loader) invalid(at diag.Pos, remedy, format string, args ...any) {
	l.problems.Add(at.Errorf("invalid_value", format, args...).WithRemedy("%s", remedy))
}

func (t text) ref() dag.Ref { return dag.Ref{At: t.at, Name: t.value} }

func (t text) source() dag.Text { return dag.Text{At: t.at, Source: t.value} }
