// Package dagrun keeps workspace runs: their plans in the byte source, and
// their progress in the log.
package dagrun

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// CodeNotPlanned is the diagnostic for a run that has not read its workspace.
const CodeNotPlanned = "run_not_planned"

const (
	plannedKey = "dag/planned"
	cachedRuns = 64
)

// Store opens runs. It is safe for concurrent use.
type Store struct {
	log        *wal.Log
	bundles    *source.Store
	executions *execution.Store
	runs       *lru.Cache[schemas.ID, *Run]
}

// NewStore returns a store.
func NewStore(log *wal.Log, bundles *source.Store, executions *execution.Store) *Store {
	runs, _ := lru.New[schemas.ID, *Run](cachedRuns) // fails only on a size below 1
	return &Store{log: log, bundles: bundles, executions: executions, runs: runs}
}

// Run is one WorkspaceRun. Its exported fields never change.
type Run struct {
	*Plan
	ID      schemas.ID
	Input   schemas.WorkspaceRunInput
	Planned schemas.DAGPlanned
	// Earlier is the run that this one resumes, if any.
	Earlier *Run
	// Tasks maps a task's name to its place.
	Tasks map[string]int

	log       *wal.Log
	view      func() *wal.View[*dag.Record]
	inherited atomic.Pointer[[]achievement]
}

// Input returns the input of a WorkspaceRun.
func (s *Store) Input(ctx context.Context, id schemas.ID) (in schemas.WorkspaceRunInput, err error) {
	root, err := s.executions.Root(ctx, id)
	if err != nil {
		return in, err
	}
	if root.Workflow != schemas.WorkflowWorkspaceRun {
		return in, diag.Errorf("not_a_workspace_run", "execution %s is a %s, not a workspace run", id, root.Workflow).
			WithRemedy("`kedge status %s` shows it", id)
	}
	return in, json.Unmarshal(root.Input, &in)
}

// Open returns a run that has a plan.
func (s *Store) Open(ctx context.Context, id schemas.ID) (_ *Run, err error) {
	if run, cached := s.runs.Get(id); cached {
		return run, nil
	}
	run := &Run{ID: id, log: s.log}
	if run.Input, err = s.Input(ctx, id); err != nil {
		return nil, err
	}
	digest := run.Input.Plan
	if digest == "" {
		if digest, err = s.recordedPlan(ctx, id); err != nil {
			return nil, err
		}
	}
	if run.Plan, err = s.readPlan(ctx, digest); err != nil {
		return nil, err
	}
	run.Planned = schemas.DAGPlanned{Plan: digest, Bundles: []schemas.Digest{digest, run.Snapshot}}
	if resumes := run.Input.Resumes; resumes >= id {
		return nil, diag.Errorf("invalid_input", "a run can resume only an earlier one, not %s", resumes).WithRemedy("give resumes the id of a run that has ended")
	} else if resumes != 0 {
		if run.Earlier, err = s.Open(ctx, resumes); err != nil {
			return nil, err
		}
	}
	run.Tasks = run.Shape.Index()
	run.view = sync.OnceValue(func() *wal.View[*dag.Record] { return wal.NewView(s.log, schemas.MainChain(id), run.NewRecord) })
	s.runs.Add(id, run)
	return run, nil
}

func (s *Store) recordedPlan(ctx context.Context, id schemas.ID) (schemas.Digest, error) {
	found, _, err := s.log.Find(ctx, schemas.MainChain(id), plannedKey)
	if err != nil {
		return "", err
	}
	if found[0].ID == 0 {
		return "", diag.Errorf(CodeNotPlanned, "execution %s has not read its workspace", id).WithRemedy("`kedge status %s` shows why", id)
	}
	planned, err := schemas.DataOf[schemas.DAGPlanned](found[0])
	return planned.Plan, err
}

// RecordPlan gives a plan to a run that was started without one. The first stands.
func (s *Store) RecordPlan(ctx context.Context, id schemas.ID, planned schemas.DAGPlanned) error {
	_, _, err := s.log.Append(ctx, schemas.MainChain(id), schemas.Draft{Type: schemas.EventDAGPlanned, Key: plannedKey, Data: schemas.MustJSON(planned)})
	return err
}

// NewRecord returns an empty record, for a caller that feeds it the events itself.
func (r *Run) NewRecord() *dag.Record { return dag.NewRecord(&r.Shape, r.ID) }

// Read calls look with the run's present record, which look must neither change nor keep.
func (r *Run) Read(ctx context.Context, look func(*dag.Record)) error {
	return r.view().Read(ctx, func(record *dag.Record) error {
		look(record)
		return nil
	})
}

// Lineage lists the run and those that it resumes, newest first.
func (r *Run) Lineage() (ids []schemas.ID) {
	for run := r; run != nil; run = run.Earlier {
		ids = append(ids, run.ID)
	}
	return ids
}

// Advance records a round, and reports whether the log agrees with it. It does
// not if it has another round of that number, as it may after a reset.
func (r *Run) Advance(ctx context.Context, round schemas.DAGAdvanced) (agreed bool, err error) {
	round.Infra = r.Infra
	if err := r.nameAdopted(ctx, round.Changes); err != nil {
		return false, err
	}
	data := schemas.MustJSON(round)
	event, _, err := r.log.Append(ctx, schemas.MainChain(r.ID), schemas.Draft{Type: schemas.EventDAGAdvanced, Key: "dag/round/" + strconv.Itoa(round.Round), Data: data})
	if errors.Is(err, wal.ErrClosed) {
		return false, nil
	}
	return bytes.Equal(event.Data, data), err
}
