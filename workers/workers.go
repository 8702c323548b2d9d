// Package workers runs Kedge's long-lived roles: the Temporal worker, the
// bridge and the API server. Each capability has one file here, which says
// what it adds to each role.
package workers

import (
	"context"
	"maps"

	"github.com/kedgeworks/kedge/internal/stack"
)

// capability is what one part of Kedge adds to a process. Every field is optional.
type capability struct {
	// workflows holds the workflow functions by name.
	workflows map[string]any
	// These wire a role, and run before it starts. Their context lasts only that long.
	worker, bridge, api func(context.Context, *process) error
	// declare creates or updates what the capability keeps, for `kedge init`, and names each thing.
	declare func(context.Context, *process) ([]string, error)
	// examine makes its checks for `kedge doctor`.
	examine func(context.Context, *process) []stack.Check
}

func capabilities() []capability {
	return []capability{
		kernelCapability, projectionCapability, resultsCapability, commandsCapability,
		clusterCapability, dagCapability, enrolmentCapability, fleetCapability, jobsCapability,
	}
}

// Workflows returns every workflow function by name.
func Workflows() map[string]any {
	all := map[string]any{}
	for _, c := range capabilities() {
		maps.Copy(all, c.workflows)
	}
	return all
}

// Start wires the roles and starts them. They run until they are stopped, whatever becomes of ctx.
func Start(ctx context.Context, s *stack.Stack, roles stack.Roles) (stack.Running, error) {
	p := newProcess(s, roles)
	if err := p.start(ctx); err != nil {
		p.Stop()
		return nil, err
	}
	return p, nil
}

// Declare creates or updates what every capability keeps, and names each thing.
func Declare(ctx context.Context, s *stack.Stack) (declared []string, err error) {
	p := newProcess(s, stack.Roles{})
	defer p.Stop()
	for _, c := range capabilities() {
		if c.declare == nil {
			continue
		}
		names, err := c.declare(ctx, p)
		if declared = append(declared, names...); err != nil {
			return declared, err
		}
	}
	return declared, nil
}

// Examine makes every capability's checks. Stack.Temporal is nil where Temporal could not be reached.
func Examine(ctx context.Context, s *stack.Stack) (checks []stack.Check) {
	p := newProcess(s, stack.Roles{})
	defer p.Stop()
	for _, c := range capabilities() {
		if c.examine != nil {
			checks = append(checks, c.examine(ctx, p)...)
		}
	}
	return checks
}
