// Package starter lets a Go program start Kedge's work and follow it.
//
//	client, err := starter.Dial(ctx, starter.Options{})
//	...
//	id, err := client.Start(ctx, schemas.Start{Workflow: "ClusterApply", Input: []byte(`{"config_dir": "catalogue"}`)})
//	...
//	execution, err := client.Wait(ctx, id)
//
// A client runs no server and no worker: it needs `kedge dev`, or a deployment.
// An error that a person can act on wraps a schemas.Diagnostic.
package starter

import (
	"context"
	"io"
	"log/slog"
	"os"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

// Options say where Kedge runs. What is left empty is read from the environment, as the kedge command reads it.
type Options struct {
	// DataDir is that of a running `kedge dev`.
	DataDir string
	// NATSURL, TemporalAddress and TemporalNamespace are those of a deployment.
	NATSURL, TemporalAddress, TemporalNamespace string
	// Logger gets trouble with the connections. Nil means slog's default.
	Logger *slog.Logger
}

// Client is a connection to Kedge. It is safe for concurrent use.
type Client struct{ stack *stack.Stack }

// Dial connects to the log and to Temporal.
func Dial(ctx context.Context, options Options) (*Client, error) {
	given := map[string][]string{}
	for name, value := range map[string]string{
		"data-dir": options.DataDir, "nats-url": options.NATSURL,
		"temporal-address": options.TemporalAddress, "temporal-namespace": options.TemporalNamespace,
	} {
		if value != "" {
			given[name] = []string{value}
		}
	}
	config, err := settings.Load(given, os.Getenv)
	if err != nil {
		return nil, err
	}
	if options.Logger == nil {
		options.Logger = slog.Default()
	}
	s, err := stack.Open(ctx, &config, options.Logger, stack.Options{})
	if err != nil {
		return nil, err
	}
	if err := s.ConnectTemporal(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return &Client{s}, nil
}

// Close ends the connections. The work carries on.
func (c *Client) Close() { c.stack.Close() }

// PutBundle stores files or commands, and returns the digest by which a workflow's input names them.
func (c *Client) PutBundle(ctx context.Context, content io.ReadSeeker) (schemas.Digest, error) {
	return c.stack.Source.PutBundle(ctx, content)
}

// Start starts an execution. With an ID or a Name it is safe to repeat, and then attaches.
func (c *Client) Start(ctx context.Context, start schemas.Start) (schemas.ID, error) {
	id, _, err := c.stack.Launcher.Start(ctx, start)
	return id, err
}

// Wait returns once an execution has ended or waits for an operator. Its failure is a status, not an error.
func (c *Client) Wait(ctx context.Context, id schemas.ID) (schemas.Execution, error) {
	return c.stack.Executions.Await(ctx, id, nil)
}

// Status returns the present state of an execution and its descendants.
func (c *Client) Status(ctx context.Context, id schemas.ID) (schemas.Execution, error) {
	return c.stack.Executions.Status(ctx, id)
}

// List returns the newest executions, without their steps. A limit of 0 means all.
func (c *Client) List(ctx context.Context, limit int) ([]schemas.Execution, error) {
	return c.stack.Executions.List(ctx, execution.Query{Limit: limit})
}

// Events returns an execution's main chain so far.
func (c *Client) Events(ctx context.Context, id schemas.ID) (events []schemas.Event, err error) {
	if _, err := c.stack.Executions.Root(ctx, id); err != nil {
		return nil, err
	}
	err = c.stack.WAL.Read(ctx, schemas.MainChain(id), func(event schemas.Event) error {
		events = append(events, event)
		return nil
	})
	return events, err
}

// Cancel records the wish to cancel, in the name of actor. Wait tells when the execution has ended.
func (c *Client) Cancel(ctx context.Context, id schemas.ID, actor string) error {
	return c.stack.Launcher.Cancel(ctx, id, actor)
}

// Resolve settles a step that is in doubt, in the name of actor.
func (c *Client) Resolve(ctx context.Context, urn schemas.URN, as schemas.Resolution, actor string) error {
	_, err := barrier.Resolve(ctx, c.stack.WAL, urn, as, actor)
	return err
}
