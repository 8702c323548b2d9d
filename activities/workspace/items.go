package workspace

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/expression"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
)

// itemCache spares each item of a for_each a read of the whole list.
type itemCache = lru.Cache[schemas.URN, []json.RawMessage]

func newItemCache() *itemCache {
	cache, _ := lru.New[schemas.URN, []json.RawMessage](16) // fails only on a size below 1
	return cache
}

// ListItems is the step that fixes the items of a for_each.
func (a *Activities) ListItems(ctx context.Context, step schemas.Step, unit dag.Unit) (schemas.Outcome, error) {
	return a.compute(ctx, step, unit, func(s *scope) (barrier.Output, error) {
		if s.action.Items != nil {
			return barrier.JSON(s.action.Items)
		}
		list, err := s.json("for_each", s.action.ForEach)
		if err != nil {
			return barrier.Output{}, err
		}
		var items []json.RawMessage
		if list[0] != '[' || json.Unmarshal(list, &items) != nil {
			value, _ := expression.Decode(list) // it has just been encoded
			return barrier.Output{}, expressionError("for_each", s.action.ForEach, "it gives "+expression.Describe(value)+", not a list").
				WithRemedy("give the node that it reads output: json or jsonl; `?? []` turns nil into no items")
		}
		if len(items) > dag.MaxItems {
			return barrier.Output{}, expressionError("for_each", s.action.ForEach, fmt.Sprintf("it gives %d items, and the limit is %d", len(items), dag.MaxItems)).
				WithRemedy("group them")
		}
		return barrier.JSON(list)
	})
}

func (t *task) ownItem(ctx context.Context) (json.RawMessage, error) {
	urn := schemas.NewURN(t.run.ID, t.name+dag.ItemsSuffix)
	items, cached := t.items.Get(urn)
	if !cached {
		list, err := t.results.Value(ctx, urn, math.MaxInt32)
		if err != nil {
			return nil, err
		}
		if err := json.Unmarshal(list, &items); err != nil {
			return nil, err
		}
		t.items.Add(urn, items)
	}
	if t.unit.Part >= len(items) {
		return nil, fmt.Errorf("%s has no item %d", t.name, t.unit.Part)
	}
	return items[t.unit.Part], nil
}

// CollectItems is the step whose result is the list of the items' results.
func (a *Activities) CollectItems(ctx context.Context, step schemas.Step, unit dag.Unit) (schemas.Outcome, error) {
	outcome, err := a.compute(ctx, step, unit, func(s *scope) (barrier.Output, error) {
		var items []dag.Outcome
		err := s.run.Read(s.ctx, func(record *dag.Record) {
			for item := range record.Items(unit.Task) {
				items = append(items, record.Outcome(dag.Unit{Task: unit.Task, Part: item}))
			}
		})
		if err != nil {
			return barrier.Output{}, err
		}
		list, w := io.Pipe()
		go func() { w.CloseWithError(s.writeResults(s.ctx, w, items)) }()
		return barrier.Output{Body: list, Format: schemas.FormatJSON}, nil
	})
	outcome.Result = nil
	return outcome, err
}

func (t *task) writeResults(ctx context.Context, w io.Writer, items []dag.Outcome) error {
	if _, err := io.WriteString(w, "["); err != nil {
		return err
	}
	for i, item := range items {
		if i > 0 {
			if _, err := io.WriteString(w, ","); err != nil {
				return err
			}
		}
		if err := t.writeResult(ctx, w, item); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, "]")
	return err
}

func (t *task) writeResult(ctx context.Context, w io.Writer, item dag.Outcome) error {
	content, err := t.results.Fetch(ctx, item.URN)
	if diag.HasCode(err, results.CodeNotFound) { // as when an operator resolved the item as done
		_, err = io.WriteString(w, "null")
		return err
	} else if err != nil {
		return err
	}
	defer content.Close()
	return content.WriteJSON(w)
}
