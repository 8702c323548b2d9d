package workspace

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/expression"
	"github.com/kedgeworks/kedge/internal/extract"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
)

// codeExpression is a fault that evaluating again would only repeat.
const codeExpression = "expression_failed"

// maxFetchedBytes bounds a result that an expression holds in memory.
const maxFetchedBytes = 64 << 20

// scope is what a task's expressions see. It implements expression.Results.
type scope struct {
	*task
	ctx      context.Context
	outcomes map[string]dag.Outcome
	item     json.RawMessage
	fetched  map[string]any
}

func (t *task) scope(ctx context.Context) (s *scope, err error) {
	s = &scope{task: t, ctx: ctx, outcomes: map[string]dag.Outcome{}, fetched: map[string]any{}}
	if len(t.action.Reads) > 0 {
		err = t.run.Read(ctx, func(record *dag.Record) {
			for _, name := range t.action.Reads {
				s.outcomes[name] = record.Outcome(dag.Unit{Task: t.run.Tasks[name], Part: dag.Whole})
			}
		})
	}
	if err == nil && t.unit.IsItem() {
		s.item, err = t.ownItem(ctx)
	}
	return s, err
}

func (s *scope) outcome(task string) dag.Outcome {
	shape := &s.run.Shape
	return s.outcomes[dag.Qualify(shape.Formulas[shape.Tasks[s.unit.Task].Formula].ID, task)]
}

// resultOf returns the result that an ended unit left, or nil.
func (t *task) resultOf(ctx context.Context, ended dag.Outcome) (schemas.URN, *schemas.Result, error) {
	if ended.URN.IsZero() {
		return ended.URN, nil, nil
	}
	outcome, err := barrier.Lookup(ctx, t.stack.WAL, ended.URN)
	if err != nil || outcome == nil {
		return ended.URN, nil, err
	}
	return ended.URN, outcome.Result, nil
}

func (s *scope) success(task string) (schemas.URN, *schemas.Result, error) {
	if outcome := s.outcome(task); outcome.Status == dag.Succeeded {
		return s.resultOf(s.ctx, outcome)
	}
	return schemas.URN{}, nil, nil
}

func (s *scope) Status(task string) (string, error) { return string(s.outcome(task).Status), nil }

func (s *scope) Summary(task string) (extract.Part, error) {
	_, result, err := s.success(task)
	if err != nil || result == nil || result.Extracted == nil {
		return extract.Part{}, err
	}
	return extract.Parse(result.Extracted)
}

func (s *scope) Fetch(task string) (value any, err error) {
	if value, fetched := s.fetched[task]; fetched {
		return value, nil
	}
	urn, result, err := s.success(task)
	if err != nil || result == nil {
		return nil, err
	}
	text, err := s.results.Value(s.ctx, urn, maxFetchedBytes)
	if diag.HasCode(err, results.CodeTooLarge) {
		return nil, diag.Errorf(codeExpression, "the result of %s is larger than the %d MiB that an expression may read", task, maxFetchedBytes>>20).
			WithRemedy("hand it to a command with inputs, and have that print what is needed")
	}
	if err == nil {
		value, err = expression.Decode(text)
		s.fetched[task] = value
	}
	return value, err
}

// eval evaluates the expression that was written under key.
func (s *scope) eval(key string, text dag.Text) (value any, err error) {
	compiled, err := expression.Compile(text.Source)
	if err != nil {
		return nil, expressionError(key, text, err.Error())
	}
	visible := expression.Scope{Results: s, Index: s.unit.Part}
	if compiled.UsesItem {
		if visible.Item, err = expression.Decode(s.item); err != nil {
			return nil, err
		}
	}
	value, err = compiled.Eval(visible)
	if fault, ok := errors.AsType[*expression.Error](err); ok {
		return nil, expressionError(key, text, fault.Message)
	}
	return value, err
}

func (s *scope) json(key string, text dag.Text) (json.RawMessage, error) {
	value, err := s.eval(key, text)
	if err != nil {
		return nil, err
	}
	encoded, err := schemas.EncodeJSON(value)
	if err != nil {
		return nil, expressionError(key, text, "its value is not JSON: "+err.Error())
	}
	return encoded, nil
}

func expressionError(key string, text dag.Text, cause string) schemas.Diagnostic {
	return diag.Errorf(codeExpression, "%s (%.200s): %.300s", key, text.Source, cause)
}

// EvaluateWhen is the step that fixes the value of a task's condition.
func (a *Activities) EvaluateWhen(ctx context.Context, step schemas.Step, unit dag.Unit) (schemas.Outcome, error) {
	return a.compute(ctx, step, unit, func(s *scope) (barrier.Output, error) {
		value, err := s.eval("when", s.action.When)
		if err != nil {
			return barrier.Output{}, err
		}
		if _, isVerdict := value.(bool); !isVerdict {
			return barrier.Output{}, expressionError("when", s.action.When, "it gives "+expression.Describe(value)+", not true or false").
				WithRemedy("compare the value, and read fields only from a node with output: json or jsonl")
		}
		return barrier.JSON(value)
	})
}

func (a *Activities) compute(ctx context.Context, step schemas.Step, unit dag.Unit, compute func(*scope) (barrier.Output, error)) (schemas.Outcome, error) {
	t, err := a.task(ctx, step, unit)
	if err != nil {
		return schemas.Outcome{}, err
	}
	outcome, err := a.barrier.Run(ctx, step, computation(func(ctx context.Context) (barrier.Output, error) {
		s, err := t.scope(ctx)
		if err != nil {
			return barrier.Output{}, err
		}
		return compute(s)
	}))
	return brief(outcome), err
}
