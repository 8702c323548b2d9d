package pool

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/scheduler"
)

const (
	callEvery   = 2 * time.Second
	pingTimeout = 3 * time.Second
	// Calls are counted, not timed, so that a pause of this process silences nobody.
	missesUntilSilent = 4
)

// RollCall tells the scheduler which workers have stopped answering.
type RollCall struct {
	Jobs *jobstore.Store
	Conn *nats.Conn
}

// Run calls the roll until ctx ends.
func (r RollCall) Run(ctx context.Context) error {
	misses := map[string]int{}
	for ticks := time.Tick(callEvery); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-ticks:
		}
		var expected []string
		err := r.Jobs.ReadScheduler(ctx, func(state *scheduler.State) {
			for name, worker := range state.Workers {
				if worker.SilentSince.IsZero() {
					expected = append(expected, name)
				}
			}
		})
		if err != nil {
			return err
		}
		absent := r.absent(ctx, expected)
		maps.DeleteFunc(misses, func(name string, _ int) bool { return !slices.Contains(absent, name) })
		for _, name := range absent {
			if misses[name]++; misses[name] < missesUntilSilent {
				continue
			}
			silence := func(state *scheduler.State) []scheduler.Change { return state.Silence(name, time.Now().UTC()) }
			if err := r.Jobs.Schedule(ctx, silence); err != nil {
				return err
			}
		}
	}
}

func (r RollCall) absent(ctx context.Context, workers []string) []string {
	var calls sync.WaitGroup
	absent := make([]string, len(workers))
	for i, name := range workers {
		calls.Go(func() {
			if !Answers(ctx, r.Conn, name) {
				absent[i] = name
			}
		})
	}
	calls.Wait()
	return slices.DeleteFunc(absent, func(name string) bool { return name == "" })
}

// Answers reports whether a worker can be reached now.
func Answers(ctx context.Context, conn *nats.Conn, worker string) bool {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	_, err := conn.RequestWithContext(ctx, pingSubject(worker), nil)
	return err == nil
}
