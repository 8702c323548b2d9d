package workers

import (
	"context"
	"fmt"
	"sync"
	"time"

	"go.temporal.io/sdk/interceptor"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/kedgeworks/kedge/activities/kernel"
	"github.com/kedgeworks/kedge/schemas"
)

// handBackTimeout bounds the first part of a stop, in which Temporal gets its
// tasks back. Effects outlive their activities, and get the stop timeout besides.
const handBackTimeout = 3 * time.Second

// startWorker polls the queue of all workers, and those of this one's machine and pool.
func (p *process) startWorker() error {
	var workers []worker.Worker
	p.onStop(func() { p.stopWorker(workers) })
	failed := make(chan error, 1)
	p.readyWhen("worker", func(context.Context) error {
		select {
		case err := <-failed:
			failed <- err
			return err
		default:
			return nil
		}
	})
	for _, queue := range []string{schemas.TaskQueue, schemas.MachineQueue(p.barrier.Machine()), schemas.PoolQueue(p.Settings.Pool)} {
		options := workerOptions(queue)
		options.OnFatalError = func(err error) {
			p.Logger.Error("the worker can no longer poll; restart it", "task_queue", queue, "error", err)
			select {
			case failed <- err:
			default:
			}
		}
		w := worker.New(p.Temporal, queue, options)
		if queue == schemas.TaskQueue {
			for name, function := range Workflows() {
				w.RegisterWorkflowWithOptions(function, workflow.RegisterOptions{Name: name})
			}
		}
		for _, activities := range p.activities {
			w.RegisterActivity(activities)
		}
		if err := w.Start(); err != nil {
			return fmt.Errorf("poll the task queue %s: %w", queue, err)
		}
		workers = append(workers, w)
	}
	return nil
}

func workerOptions(queue string) worker.Options {
	options := worker.Options{
		Interceptors:      []interceptor.WorkerInterceptor{&kernel.Interceptor{}},
		WorkerStopTimeout: handBackTimeout,
		// An activity that waits for a command costs a goroutine, and a full worker could not even stop one.
		MaxConcurrentActivityExecutionSize: 20_000,
		// Cancellation arrives with the answer to a heartbeat.
		MaxHeartbeatThrottleInterval: 1500 * time.Millisecond,
		// This long, a workflow waits for a worker that has it cached and may be dead.
		StickyScheduleToStartTimeout: 2 * time.Second,
		// The default of a second takes a starved machine for a deadlock.
		DeadlockDetectionTimeout: time.Minute,
		DisableWorkflowWorker:    queue != schemas.TaskQueue,
	}
	if queue == schemas.TaskQueue {
		options.MaxConcurrentActivityTaskPollers, options.MaxConcurrentWorkflowTaskPollers = 8, 4
	}
	return options
}

// stopWorker ends no effect. Those that can be probed are left for another worker, and the rest are waited for.
func (p *process) stopWorker(workers []worker.Worker) {
	var stopping sync.WaitGroup
	for _, w := range workers {
		stopping.Go(w.Stop)
	}
	stopping.Wait()
	p.barrier.Drain()
	ctx, cancel := context.WithTimeout(context.Background(), p.Settings.StopTimeout)
	defer cancel()
	p.barrier.AwaitIdle(ctx)
}
