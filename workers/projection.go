package workers

import (
	"context"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/projection"
	"github.com/kedgeworks/kedge/internal/stack"
)

var projectionCapability = capability{bridge: wireProjection, declare: declareProjection, examine: examineProjection}

// projection is nil where no PostgreSQL URL is set.
func (p *process) projection() (*projection.Projection, error) {
	if p.Settings.PostgresURL == "" {
		return nil, nil
	}
	opened, err := projection.Open(p.Settings.PostgresURL, p.WAL)
	if err == nil {
		p.onStop(opened.Close)
	}
	return opened, err
}

func wireProjection(_ context.Context, p *process) error {
	tables, err := p.projection()
	if tables != nil {
		p.consume(tables.Job())
	}
	return err
}

func declareProjection(ctx context.Context, p *process) ([]string, error) {
	tables, err := p.projection()
	if tables == nil {
		return nil, err
	}
	if err := tables.Ensure(ctx); err != nil {
		return nil, err
	}
	return []string{"table kedge_events"}, nil
}

func examineProjection(ctx context.Context, p *process) []stack.Check {
	check := stack.Check{Name: "projection", Detail: "off, since no PostgreSQL URL is set"}
	tables, err := p.projection()
	if tables != nil {
		check.Detail, err = tables.Check(ctx)
	}
	check.Problems = diag.From(err)
	return []stack.Check{check}
}
