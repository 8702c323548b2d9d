package peerlink

import (
	"context"
	"io"
	"sync/atomic"

	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/peer"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/internal/tasklog"
	"github.com/kedgeworks/kedge/schemas"
)

// Open returns the link of a process, with the stores that it writes to. It contacts no peer.
func Open(ctx context.Context, s *stack.Stack) (*Link, error) {
	jobs, err := jobstore.Open(ctx, s.WAL, s.Source)
	if err != nil {
		return nil, err
	}
	logs, err := tasklog.Open(ctx, s.Streams)
	return &Link{Jobs: jobs, Logs: logs, Key: &peer.Key{Conn: s.Streams}, Logger: s.Logger}, err
}

// RemoteResults is [Link.OpenResult] for a process that may never need a link.
func RemoteResults(s *stack.Stack) func(context.Context, schemas.URN) (schemas.Format, io.ReadCloser, error) {
	var opened atomic.Pointer[Link]
	return func(ctx context.Context, urn schemas.URN) (schemas.Format, io.ReadCloser, error) {
		if opened.Load() == nil {
			link, err := Open(ctx, s)
			if err != nil {
				return "", nil, err
			}
			opened.CompareAndSwap(nil, link)
		}
		return opened.Load().OpenResult(ctx, urn)
	}
}
