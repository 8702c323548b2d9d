package serve

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/policy"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

// revision is one applied revision, open and compiled. Each request holds the
// one that it began with, so a reload never changes anything under it.
type revision struct {
	number       int64
	cas          string
	configDigest string
	graphs       map[string]*graph
	policy       *policy.Policy

	holders  atomic.Int64  // the server, and each request
	replaced chan struct{} // closed when another is served instead
}

type graph struct {
	*store.Graph
	id      string
	uri     string
	applied *cluster.Graph
	queries map[string]*store.Statement
	grants  sync.Map // actor to grants
}

// grants are a policy's answers for one actor. They cannot change within a
// revision, so Cedar is asked once.
type grants struct{ invoke, read, change bool }

func load(ctx context.Context, root *reconcile.Root, state cluster.State) (*revision, error) {
	catalogue, err := root.Catalogue(ctx, state)
	if err != nil {
		return nil, err
	}
	if len(catalogue.Graphs) == 0 {
		return nil, diag.Errorf("cluster_empty", "revision %d has no graph", state.Revision).
			WithRemedy("declare one in %s, and run `kedge cluster apply`", cluster.FileName)
	}
	r := &revision{
		number: state.Revision, cas: state.CAS(), configDigest: state.Applied.ConfigDigest,
		graphs: map[string]*graph{}, policy: catalogue.Policy, replaced: make(chan struct{}),
	}
	r.holders.Store(1)
	var problems diag.List
	for _, id := range state.Applied.Resources.Graphs() {
		problems.Add(r.open(ctx, root, id, catalogue.Graphs[id]))
	}
	if err := problems.Err(); err != nil {
		r.release()
		return nil, err
	}
	return r, nil
}

func (r *revision) open(ctx context.Context, root *reconcile.Root, id string, applied *cluster.Graph) error {
	if applied.Provider != nil {
		if err := reconcile.CheckProvider(*applied.Provider); err != nil {
			return err
		}
	}
	opened, err := root.OpenGraph(ctx, id, applied)
	if err != nil {
		return err
	}
	g := &graph{Graph: opened, id: id, uri: root.Graphs.URI(id), applied: applied, queries: map[string]*store.Statement{}}
	r.graphs[id] = g
	for _, decl := range applied.Queries {
		if g.queries[decl.Name], err = opened.Prepare(decl); err != nil {
			return err
		}
	}
	return nil
}

func (r *revision) hasPolicy() bool {
	for _, g := range r.graphs {
		if g.applied.Policy != nil {
			return true
		}
	}
	return r.policy != nil
}

// hold returns the revision being served, which the caller must release, or nil
// if the server has been closed.
func (s *Server) hold() *revision {
	for !s.closed.Load() {
		r := s.revision.Load()
		if n := r.holders.Load(); n > 0 && r.holders.CompareAndSwap(n, n+1) {
			return r
		}
	}
	return nil
}

func (r *revision) release() {
	if r.holders.Add(-1) == 0 {
		for _, g := range r.graphs {
			_ = g.Close() // every write has been committed already
		}
	}
}

// grantsOf denies by default: without a policy a token may only read.
func (g *graph) grantsOf(who caller) grants {
	p := g.applied.Policy
	switch {
	case p == nil:
		return grants{invoke: who.anonymous, read: true, change: who.anonymous}
	case who.anonymous:
		return grants{}
	}
	if known, ok := g.grants.Load(who.actor); ok {
		return known.(grants)
	}
	decided := grants{
		invoke: p.Allows(who.actor, policy.InvokeQuery, g.id),
		read:   p.Allows(who.actor, policy.Read, g.id),
		change: p.Allows(who.actor, policy.Change, g.id),
	}
	g.grants.Store(who.actor, decided)
	return decided
}
