package peerapi

import (
	"context"
	"errors"
	"hash/fnv"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// The bounds of one page, and of the wait for one.
const (
	maxWait      = 25 * time.Second
	pageJobs     = 64
	pageEvents   = 5000
	pageChunks   = 500
	pageLogBytes = 2 << 20
)

// sync answers as soon as there is news for the caller, or else when its wait has passed.
func (s *Server) sync(ctx context.Context, caller federation.Config, request schemas.SyncRequest) (page schemas.SyncResponse, err error) {
	cursor, stale, err := s.checkCursor(ctx, federation.ParseCursor(request.Cursor))
	if err != nil {
		return page, err
	}
	deadline := time.Now().Add(time.Duration(min(request.WaitMS, maxWait.Milliseconds())) * time.Millisecond)
	heard := cursor.Heartbeat
	err = s.WAL.Watch(ctx, jobstore.Records, func() (err error) {
		if page, cursor, err = s.page(ctx, caller.Name, cursor); err != nil {
			return err
		}
		if stale || page.More || len(page.Jobs)+len(page.Logs) > 0 || cursor.Heartbeat != heard || !time.Now().Before(deadline) {
			return wal.ErrStop
		}
		return nil
	})
	page.Cursor, page.Stale = cursor.String(), stale
	return page, err
}

// checkCursor starts again from the beginning unless this log holds the event that the cursor names.
func (s *Server) checkCursor(ctx context.Context, cursor federation.Cursor) (_ federation.Cursor, stale bool, err error) {
	state, err := s.WAL.State(ctx)
	if err != nil {
		return cursor, false, err
	}
	known := cursor.Seq == 0
	if !known && cursor.Seq <= state.LastSequence {
		err = s.WAL.Scan(ctx, jobstore.Records, cursor.Seq-1, func(event schemas.Event) error {
			known = event.Sequence == cursor.Seq && event.ID == cursor.Event
			return wal.ErrStop
		})
	}
	if known && cursor.Epoch == state.Epoch {
		return cursor, false, err
	}
	return federation.Cursor{Epoch: state.Epoch}, true, err
}

// page reads jobs, then logs, then the heartbeat, so that each is at least as new as the one before.
func (s *Server) page(ctx context.Context, caller string, from federation.Cursor) (page schemas.SyncResponse, next federation.Cursor, err error) {
	next = from
	if page.Jobs, page.More, err = s.changes(ctx, caller, &next); err != nil {
		return page, next, err
	}
	var moreLogs bool
	if page.Logs, moreLogs, err = s.logs(ctx, caller, &next); err != nil {
		return page, next, err
	}
	if moreLogs {
		// A job is not reported as ended ahead of its output.
		page.More = true
		if early, err := s.endsAheadOfLogs(ctx, page.Jobs, next.Logs); err != nil {
			return page, next, err
		} else if early {
			page.Jobs, next.Seq, next.Event = nil, from.Seq, from.Event
		}
	}
	err = s.Jobs.ReadScheduler(ctx, func(state *scheduler.State) {
		page.Workers = heartbeat(state)
		page.Spend = state.SpendOf(func(j *scheduler.Job) bool { return j.Origin.Peer == caller })
	})
	digest := fnv.New64a()
	_, _ = digest.Write(schemas.MustJSON(schemas.SyncResponse{Workers: page.Workers, Spend: page.Spend})) // a hash never fails
	next.Heartbeat = digest.Sum64()
	return page, next, err
}

func (s *Server) changes(ctx context.Context, caller string, cursor *federation.Cursor) (deltas []schemas.JobDelta, more bool, err error) {
	type runKey struct {
		job   job.ID
		index int
	}
	var changed []runKey
	after, events := cursor.Seq, 0
	err = s.WAL.Scan(ctx, jobstore.Records, after, func(event schemas.Event) error {
		if more = len(changed) == pageJobs || events == pageEvents; more {
			return wal.ErrStop
		}
		change, err := schemas.DataOf[job.Event](event)
		if key := (runKey{change.Job, change.Run}); change.For == caller && !slices.Contains(changed, key) {
			changed = append(changed, key)
		}
		cursor.Seq, cursor.Event, events = event.Sequence, event.ID, events+1
		return err
	})
	for i := 0; err == nil && i < len(changed); i++ {
		err = s.Jobs.ReadRecord(ctx, changed[i].job, func(r *job.Record) error {
			deltas = append(deltas, federation.Delta(r.Runs[changed[i].index], after, time.Now()))
			return nil
		})
	}
	return deltas, more, err
}

var errPageFull = errors.New("the page is full")

func (s *Server) logs(ctx context.Context, caller string, cursor *federation.Cursor) (logs []schemas.RelayedLog, more bool, err error) {
	chunks, size := 0, 0
	err = s.Logs.Read(ctx, tasklog.Query{After: cursor.Logs}, func(c tasklog.Chunk) error {
		if chunks == pageChunks || size >= pageLogBytes {
			return errPageFull
		}
		o, err := s.ownerOf(ctx, c.URN.Execution)
		if err != nil {
			return err
		}
		if o.Peer == caller {
			size += len(c.Data)
			logs = append(logs, schemas.RelayedLog{
				HandoffRef: schemas.HandoffRef{JobID: string(o.job), Nonce: o.Nonce},
				URN:        c.URN, Rerun: c.Rerun, Stream: string(c.Stream), Offset: c.Offset, End: c.End, Data: c.Data, Time: c.Time,
			})
		}
		cursor.Logs, chunks = c.Seq, chunks+1
		return nil
	})
	if errors.Is(err, errPageFull) {
		return logs, true, nil
	}
	return logs, false, err
}

func (s *Server) endsAheadOfLogs(ctx context.Context, deltas []schemas.JobDelta, watermark uint64) (early bool, err error) {
	for _, delta := range deltas {
		if delta.Status.Status.IsFinal() && err == nil && !early {
			err = s.Logs.Read(ctx, tasklog.Query{Execution: delta.Status.Execution, After: watermark, Limit: 1}, func(tasklog.Chunk) error {
				early = true
				return nil
			})
		}
	}
	return early, err
}

// owner says whose an execution is. It is zero unless a peer sent it.
type owner struct {
	job.Origin
	job job.ID
}

func (s *Server) ownerOf(ctx context.Context, id schemas.ID) (o owner, err error) {
	if o, cached := s.owners.Get(id); cached {
		return o, nil
	}
	root, err := s.Executions.Root(ctx, id)
	if jobID, notJob := job.ParseID(root.Subject); err == nil && notJob == nil && root.Workflow == schemas.WorkflowJob {
		err = s.Jobs.ReadRecord(ctx, jobID, func(r *job.Record) error {
			if run := r.Of(id); run != nil {
				o = owner{run.Origin(), jobID}
			}
			return nil
		})
	}
	if diag.HasCode(err, execution.CodeNotFound) {
		return o, nil
	}
	if err == nil {
		s.owners.Add(id, o)
	}
	return o, err
}

func heartbeat(state *scheduler.State) []schemas.PeerWorker {
	workers := []schemas.PeerWorker{}
	for _, load := range state.Loads() {
		worker := schemas.PeerWorker{Attributes: load.Attributes, Capacity: load.Capacity, Ready: load.Ready(), Held: map[schemas.Band]schemas.Resources{}}
		for rank, held := range load.Held {
			if held != (schemas.Resources{}) {
				worker.Held[job.Bands[rank]] = held
			}
		}
		workers = append(workers, worker)
	}
	return workers
}
