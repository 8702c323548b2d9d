package workspace

import (
	"context"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// task is one unit of a run, for the length of an activity.
type task struct {
	*Activities
	run    *dagrun.Run
	unit   dag.Unit
	name   string
	action *dag.Action
}

func (a *Activities) task(ctx context.Context, step schemas.Step, unit dag.Unit) (*task, error) {
	run, err := a.runs.Open(ctx, step.URN.Execution)
	if err != nil {
		return nil, err
	}
	if unit.Task < 0 || unit.Task >= len(run.Actions) {
		return nil, diag.Errorf("invalid_input", "the plan of execution %s has no task %d", run.ID, unit.Task)
	}
	return &task{Activities: a, run: run, unit: unit, name: run.Shape.Name(unit.Task), action: &run.Actions[unit.Task]}, nil
}

// RunTask takes a task, or one of its items, through the barrier.
func (a *Activities) RunTask(ctx context.Context, step schemas.Step, unit dag.Unit) (schemas.Outcome, error) {
	t, err := a.task(ctx, step, unit)
	if err != nil {
		return schemas.Outcome{}, err
	}
	effect, err := t.effect(ctx)
	if diag.HasCode(err, codeExpression) { // every pass finds the same fault, so none has started anything
		effect = computation(func(context.Context) (barrier.Output, error) { return barrier.Output{}, err })
	} else if err != nil {
		return schemas.Outcome{}, err
	}
	outcome, err := a.barrier.Run(ctx, step, effect)
	outcome.Result = nil
	return brief(outcome), err
}

// brief leaves out of Temporal's history what the workflow does not read.
func brief(outcome schemas.Outcome) schemas.Outcome {
	if failure := outcome.Failure; failure != nil {
		outcome.Failure = &schemas.Failure{Code: failure.Code, Message: failure.Message, ExitCode: failure.ExitCode}
	}
	return outcome
}

// computation is the effect of something that only reads, and so can be done again.
func computation(compute func(context.Context) (barrier.Output, error)) barrier.Effect {
	run := func(ctx context.Context, _ barrier.Call) (barrier.Output, error) { return compute(ctx) }
	return barrier.Effect{Run: run, Probe: run}
}

func (t *task) effect(ctx context.Context) (barrier.Effect, error) {
	switch {
	case t.action.Command != nil:
		command, err := t.command(ctx)
		return t.commands.Effect(command), err
	case t.action.HTTP != nil:
		body, err := t.requestBody(ctx)
		return requestEffect(*t.action.HTTP, body), err
	case t.action.Approval != nil:
		return barrier.Effect{Run: t.awaitAnswer, Probe: t.awaitAnswer}, nil
	}
	return t.childEffect(), nil
}

// command completes the task's command with its files, and with what earlier tasks left.
func (t *task) command(ctx context.Context) (schemas.Command, error) {
	command, lineage := *t.action.Command, t.run.Lineage()
	// A resumed run works on in the first one's copy, where its adopted tasks left their files.
	command.Snapshot, command.Workspace = t.run.Snapshot, lineage[len(lineage)-1]
	command.Env = map[string]string{}
	maps.Copy(command.Env, t.action.Command.Env)
	scope, err := t.scope(ctx)
	if err != nil {
		return command, err
	}
	if t.unit.IsItem() {
		command.Env[dag.IndexVariable] = strconv.Itoa(t.unit.Part)
		// An item that no variable can hold may still be taken apart by env_from.
		if text, err := variableText(dag.ItemVariable, scope.item); err == nil {
			command.Env[dag.ItemVariable] = text
		} else if len(t.action.EnvFrom) == 0 {
			return command, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(t.action.EnvFrom)) {
		value, err := scope.json("env_from."+name, t.action.EnvFrom[name])
		if err != nil {
			return command, err
		}
		if command.Env[name], err = variableText(name, value); err != nil {
			return command, err
		}
	}
	for _, name := range slices.Sorted(maps.Keys(t.action.Inputs)) {
		urn, result, err := t.resultOf(ctx, scope.outcome(t.action.Inputs[name].Source))
		switch {
		case err != nil:
			return command, err
		case result == nil:
			command.Env[name] = os.DevNull
		default:
			command.Inputs = append(command.Inputs, schemas.CommandInput{Name: name, URN: urn})
		}
	}
	return command, nil
}

// variableText is a value as a command receives it: text as it is, null as nothing, and the rest as JSON.
func variableText(name string, value json.RawMessage) (string, error) {
	var text string
	if json.Unmarshal(value, &text) != nil {
		text = string(value)
	}
	if len(text) > dag.MaxCommandBytes || strings.ContainsRune(text, 0) {
		return "", diag.Errorf(codeExpression, "the value of %s is longer than %d KiB, or holds the character NUL", name, dag.MaxCommandBytes>>10).
			WithRemedy("hand the result over as a file, with inputs")
	}
	return text, nil
}

func (t *task) requestBody(ctx context.Context) ([]byte, error) {
	if t.action.HTTP.BodyFrom.Source == "" {
		return []byte(t.action.HTTP.Body), nil
	}
	scope, err := t.scope(ctx)
	if err != nil {
		return nil, err
	}
	return scope.json("body_from", t.action.HTTP.BodyFrom)
}
