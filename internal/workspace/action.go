package workspace

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

func (l *loader) action(in nodeYAML) dag.Action {
	action := dag.Action{Kind: l.kindOf(in), When: in.When.source()}
	switch action.Kind {
	case dag.KindRun, dag.KindTaskserv:
		l.setNodeCommand(&action, in)
	case dag.KindHTTP:
		action.HTTP = l.request(in)
	case "":
		return action
	default:
		l.setRelease(&action, in)
	}
	if in.When.given() && strings.TrimSpace(in.When.value) == "" {
		l.invalid(in.When.at, "write a condition, or remove the key", "when is empty")
	}
	l.setForEach(&action, in.ForEach)
	l.refuseUnused(action.Kind, in)
	return action
}

func (l *loader) kindOf(in nodeYAML) dag.Kind {
	var all, given []string
	for _, k := range []struct {
		kind  dag.Kind
		given bool
	}{
		{dag.KindRun, in.Run != nil}, {dag.KindTaskserv, in.Taskserv != nil}, {dag.KindHTTP, in.HTTP != nil},
		{dag.KindClusterApply, in.ClusterApply != nil}, {dag.KindRollout, in.Rollout != nil}, {dag.KindJob, in.Job != nil}, {dag.KindApproval, in.Approval != nil},
	} {
		if all = append(all, string(k.kind)); k.given {
			given = append(given, string(k.kind))
		}
	}
	switch len(given) {
	case 0:
		l.problems.Add(in.At.Errorf("missing_action", "node %q does nothing", in.ID).WithRemedy("give it one of: %s", strings.Join(all, ", ")))
	case 1:
		return dag.Kind(given[0])
	default:
		l.problems.Add(in.At.Errorf("several_actions", "node %q has %s", in.ID, strings.Join(given, " and ")).WithRemedy("keep one, and make nodes of the others"))
	}
	return ""
}

// key is a key of a node, and whether it was written.
type key struct {
	name  string
	given bool
}

// refuseUnused reports keys that would have no effect on this kind of node.
func (l *loader) refuseUnused(kind dag.Kind, in nodeYAML) {
	if kind == dag.KindRun || kind == dag.KindTaskserv {
		return
	}
	unused := []key{{"env", len(in.Env) > 0}, {"secrets", len(in.Secrets) > 0}, {"inputs", len(in.Inputs) > 0}, {"env_from", len(in.EnvFrom) > 0}}
	remedy := "remove it; a request takes headers, secret_headers and body_from"
	if kind != dag.KindHTTP {
		remedy = "remove it"
		unused = append(unused, key{"output", in.Output.given() && kind != dag.KindJob}, key{"idempotent", in.Idempotent != nil},
			key{"for_each", in.ForEach != nil}, key{"timeout", in.Timeout != nil && kind != dag.KindApproval})
	}
	for _, k := range unused {
		if k.given {
			l.problems.Add(in.At.Errorf("unused_key", "%s has no effect on node %q, which is of kind %s", k.name, in.ID, kind).WithRemedy("%s", remedy))
		}
	}
}

func (l *loader) setForEach(action *dag.Action, in *userfile.Node) {
	switch {
	case in == nil:
	case in.Kind == userfile.String && strings.TrimSpace(in.Text) != "":
		action.ForEach = dag.Text{At: in.Pos, Source: in.Text}
	case in.Kind == userfile.List && len(in.Items) <= dag.MaxItems:
		l.problems.Add(in.Decode(&action.Items))
	case in.Kind == userfile.List:
		l.invalid(in.Pos, "group them", "for_each has more than %d items", dag.MaxItems)
	default:
		l.invalid(in.Pos, "write a list, or an expression that gives one", "for_each is neither a list nor an expression")
	}
}

func (l *loader) output(word text) schemas.Format {
	formats := []string{string(schemas.FormatText), string(schemas.FormatJSON), string(schemas.FormatJSONL)}
	return schemas.Format(formats[l.choice(word, "output", formats...)])
}

func (l *loader) setNodeCommand(action *dag.Action, in nodeYAML) {
	action.Command = &schemas.Command{
		Output:     l.output(in.Output),
		Timeout:    l.duration(in.At, "timeout", in.Timeout, 0),
		Idempotent: in.Idempotent != nil && *in.Idempotent,
	}
	l.setEnvironment(action.Command, in.Env, in.Secrets)
	action.Inputs = l.variablesFrom(in.At, in.Inputs)
	action.EnvFrom = l.variablesFrom(in.At, in.EnvFrom)
	names := slices.Concat(slices.Collect(maps.Keys(in.Env)), slices.Collect(maps.Keys(in.Inputs)), slices.Collect(maps.Keys(in.EnvFrom)),
		convert(action.Command.Secrets, func(s schemas.Secret) string { return s.Name }))
	slices.Sort(names)
	for i := 1; i < len(names); i++ {
		if names[i] == names[i-1] {
			l.invalid(in.At, "keep one, across env, secrets, inputs and env_from", "node %q sets the variable %s twice", in.ID, names[i])
		}
	}
	if in.Run != nil {
		l.setCommand(action, *in.Run)
	} else {
		l.setTaskserv(action, *in.Taskserv)
	}
}

func (l *loader) setCommand(action *dag.Action, in commandYAML) {
	words := in.argv
	action.Command.Argv = in.argv
	if in.argv == nil {
		words = dag.Words(in.script)
		action.Script = dag.Text{At: in.at, Source: in.script}
		action.Command.Argv = []string{"sh", "-c", in.script}
	}
	if !in.refused && strings.TrimSpace(in.script) == "" && (len(in.argv) == 0 || in.argv[0] == "") {
		l.invalid(in.at, "write the command to run", "the command is empty")
	}
	l.checkText(in.at, strings.Join(action.Command.Argv, ""))
	action.Files = l.filesAmong(words)
}

func (l *loader) setEnvironment(command *schemas.Command, env map[string]text, secrets []orText[secretYAML]) {
	for _, name := range slices.Sorted(maps.Keys(env)) {
		l.checkVariable(env[name].at, name)
		l.checkText(env[name].at, env[name].value)
		setVariable(command, name, env[name].value)
	}
	for _, in := range secrets {
		name := in.or(in.long.Name)
		if l.require(in.at, "name", name) {
			l.checkVariable(name.at, name.value)
			command.Secrets = append(command.Secrets, l.secret(in.at, name.value, in.long.Env, in.long.File))
		}
	}
}

func (l *loader) secret(at diag.Pos, name, env, file string) schemas.Secret {
	if env != "" && file != "" {
		l.invalid(at, "keep one", "secret %s has both env and file", name)
	}
	return schemas.Secret{Name: name, Env: env, File: file}
}

func (l *loader) variablesFrom(node diag.Pos, in map[string]text) map[string]dag.Text {
	if len(in) == 0 {
		return nil
	}
	variables := make(map[string]dag.Text, len(in))
	for _, name := range slices.Sorted(maps.Keys(in)) {
		at := cmp.Or(in[name].at, node)
		if l.checkVariable(at, name); l.require(at, "the value of "+name, in[name]) {
			variables[name] = in[name].source()
		}
	}
	return variables
}

func setVariable(command *schemas.Command, name, value string) {
	if command.Env == nil {
		command.Env = map[string]string{}
	}
	command.Env[name] = value
}

// scalarOrJSON is a value as a command receives it.
func scalarOrJSON(node *userfile.Node) string {
	switch {
	case node == nil:
		return ""
	case node.Kind == userfile.List || node.Kind == userfile.Map:
		encoded, _ := json.Marshal(node.Value()) // it holds only JSON values
		return string(encoded)
	}
	return node.Text
}
