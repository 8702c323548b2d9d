package workers

import (
	"context"
	"net/http"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/bridge"
	"github.com/kedgeworks/kedge/internal/pace"
	"github.com/kedgeworks/kedge/internal/stack"
)

// process is the roles of one process, first while they are wired and then while they run.
type process struct {
	*stack.Stack
	roles stack.Roles

	// barrier is set for the worker role.
	barrier *barrier.Barrier
	// routes are served by the API role over TLS, and must check their callers.
	routes *http.ServeMux
	// internalRoutes need no login. They are served on the health address, and to loopback on the API's.
	internalRoutes *http.ServeMux

	activities []any
	consumers  []*bridge.Consumer
	loops      []func(context.Context)
	settlers   []func(context.Context)
	readiness  []readinessCheck
	stoppers   []func()
	parts      map[reflect.Type]any

	apiAddress, healthAddress string
}

func newProcess(s *stack.Stack, roles stack.Roles) *process {
	return &process{Stack: s, roles: roles, routes: http.NewServeMux(), internalRoutes: http.NewServeMux(), parts: map[reflect.Type]any{}}
}

// shared returns the process's one T, building it on first use. It is for wiring, and not safe for concurrent use.
func shared[T any](p *process, build func() (T, error)) (T, error) {
	if part, built := p.parts[reflect.TypeFor[T]()]; built {
		return part.(T), nil
	}
	part, err := build()
	if err == nil {
		p.parts[reflect.TypeFor[T]()] = part
	}
	return part, err
}

// register makes each exported method of a struct an activity, under the method's name.
func (p *process) register(activities any) { p.activities = append(p.activities, activities) }

// consume runs a job on its own durable consumer.
func (p *process) consume(job bridge.Job) {
	consumer := bridge.NewConsumer(p.Streams, job, p.Logger)
	p.consumers = append(p.consumers, consumer)
	p.loop("consumer "+job.Name, consumer.Run)
	p.readyWhen("consumer "+job.Name, func(context.Context) error { return consumer.Trouble() })
}

// loop runs a function until the process stops, and again after each error.
func (p *process) loop(name string, run func(context.Context) error) {
	p.loops = append(p.loops, func(ctx context.Context) {
		for {
			err := run(ctx)
			if err == nil || ctx.Err() != nil {
				return
			}
			p.Logger.Warn("starting again after an error", "loop", name, "error", err)
			if !pace.Sleep(ctx, time.Second) {
				return
			}
		}
	})
}

// onSettle adds a wait to the end of a command that ran the roles itself. It follows the consumers' catching up.
func (p *process) onSettle(wait func(context.Context)) { p.settlers = append(p.settlers, wait) }

// onStop adds a clean-up. They run in reverse order.
func (p *process) onStop(stop func()) { p.stoppers = append(p.stoppers, stop) }

func (p *process) start(ctx context.Context) error {
	if err := p.ConnectTemporal(ctx); err != nil {
		return err
	}
	for _, c := range capabilities() {
		for _, role := range []struct {
			runs bool
			wire func(context.Context, *process) error
		}{{p.roles.Worker, c.worker}, {p.roles.Bridge, c.bridge}, {p.roles.API, c.api}} {
			if role.runs && role.wire != nil {
				if err := role.wire(ctx, p); err != nil {
					return err
				}
			}
		}
	}
	p.startLoops()
	if p.roles.Worker {
		if err := p.startWorker(); err != nil {
			return err
		}
	}
	if p.roles.Brief {
		return nil
	}
	if err := p.serveHealth(); err != nil || !p.roles.API {
		return err
	}
	return p.serveAPI()
}

func (p *process) startLoops() {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	for _, loop := range p.loops {
		running.Go(func() { loop(ctx) })
	}
	p.onStop(func() {
		cancel()
		running.Wait()
	})
}

// Addresses implements stack.Running.
func (p *process) Addresses() (api, health string) { return p.apiAddress, p.healthAddress }

// settlePatience bounds the wait for consumers. What is left, the next bridge does.
const settlePatience = 10 * time.Second

// Settle implements stack.Running.
func (p *process) Settle(ctx context.Context) {
	bounded, cancel := context.WithTimeout(ctx, settlePatience)
	defer cancel()
	for _, consumer := range p.consumers {
		consumer.AwaitCaughtUp(bounded)
	}
	for _, wait := range p.settlers {
		wait(ctx)
	}
}

// Stop implements stack.Running.
func (p *process) Stop() {
	for _, stop := range slices.Backward(p.stoppers) {
		stop()
	}
}
