// Package stack connects a process to JetStream and Temporal: to outside
// servers where the settings name them, and otherwise to the embedded ones of
// the data dir, which it runs itself while no other process does.
package stack

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"go.temporal.io/sdk/client"

	"github.com/kedgeworks/kedge/internal/backup"
	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/internal/streams"
	"github.com/kedgeworks/kedge/internal/wal"
)

// Stack is a process's connections. Once set up, it is safe for concurrent use.
type Stack struct {
	Settings   *settings.Settings
	Logger     *slog.Logger
	Streams    *streams.Conn
	WAL        *wal.Log
	Executions *execution.Store
	Source     *source.Store

	// These are set by ConnectTemporal.
	Temporal  client.Client
	Namespace string
	Launcher  *execution.Launcher

	options         Options
	outsideTemporal string // its address
	working         bool
	running         atomic.Pointer[Running]
	closers         []func()
}

// Options say what a process may do besides connecting.
type Options struct {
	// Host is nil in a program that can only connect.
	Host *Host
	// Dev is set in `kedge dev`, which keeps the embedded servers on these addresses.
	Dev *Endpoints
	// Reconcile brings existing streams up to their declarations.
	Reconcile bool
	// StreamsOnly opens no stream, and so creates none. It is for a restore.
	StreamsOnly bool
}

// Open connects to the log. It starts neither Temporal nor a worker.
func Open(ctx context.Context, config *settings.Settings, logger *slog.Logger, options Options) (_ *Stack, err error) {
	s := &Stack{Settings: config, Logger: logger, options: options}
	defer func() {
		if err != nil {
			s.Close()
		}
	}()
	conn, err := s.connectNATS(ctx)
	if err != nil {
		return nil, err
	}
	s.onClose(conn.Close)
	s.onClose(func() { _ = conn.FlushTimeout(flushTimeout) }) // acks are not waited for, and a lost one is harmless
	if s.Streams, err = streams.New(conn); err != nil {
		return nil, err
	}
	s.Streams.Reconcile = options.Reconcile
	if options.StreamsOnly {
		return s, nil
	}
	if err := backup.RefuseUnfinished(ctx, s.Streams); err != nil {
		return nil, err
	}
	if s.WAL, err = wal.Open(ctx, s.Streams); err != nil {
		return nil, err
	}
	if s.Executions, err = execution.NewStore(ctx, s.Streams, s.WAL); err != nil {
		return nil, err
	}
	if s.Source, err = source.Open(ctx, s.Streams, config.InlineLimit); err != nil {
		return nil, err
	}
	return s, nil
}

// Work sees to it that workflows make progress while this process lives. With
// outside servers that is their workers' job. With embedded ones, this process
// runs a worker and a bridge whenever no other does.
func (s *Stack) Work(ctx context.Context) error {
	if err := s.ConnectTemporal(ctx); err != nil || s.working || s.options.Host == nil || !s.IsEmbedded() {
		return err
	}
	s.working = true
	return s.keep(ctx, duty{name: "roles", start: func(ctx context.Context) (func(), error) {
		running, err := s.options.Host.StartRoles(ctx, s, Roles{Worker: true, Bridge: true, Brief: true})
		if err != nil {
			return nil, fmt.Errorf("start a worker: %w", err)
		}
		s.running.Store(&running)
		return func() {
			s.running.Store(nil)
			running.Stop()
		}, nil
	}})
}

// IsEmbedded reports whether JetStream or Temporal is the data dir's own. It holds after ConnectTemporal.
func (s *Stack) IsEmbedded() bool { return s.Settings.NATSURL == "" || s.outsideTemporal == "" }

// IsWorking reports whether Work has made this process the one that runs workflows.
func (s *Stack) IsWorking() bool { return s.running.Load() != nil }

// Settle lets such a process finish what its work left for the bridge.
func (s *Stack) Settle(ctx context.Context) {
	if running := s.running.Load(); running != nil {
		(*running).Settle(ctx)
	}
}

func (s *Stack) onClose(closer func()) { s.closers = append(s.closers, closer) }

// Close stops what the stack started. A process that has a Host must exit after it.
func (s *Stack) Close() {
	for _, closer := range slices.Backward(s.closers) {
		closer()
	}
	s.closers = nil
}
