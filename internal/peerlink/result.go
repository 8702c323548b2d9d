package peerlink

import (
	"context"
	"io"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
)

// OpenResult reads a result from the peer whose job produced it. It suits [results.Tier].Remote.
func (l *Link) OpenResult(ctx context.Context, urn schemas.URN) (schemas.Format, io.ReadCloser, error) {
	runs, err := l.Jobs.Runs(ctx, func(run *job.Run) bool { return run.Remote == urn.Execution })
	if err != nil {
		return "", nil, err
	}
	if len(runs) == 0 {
		return "", nil, diag.Errorf(results.CodeNotFound, "no peer has run execution %s for this cluster", urn.Execution)
	}
	ref, client, err := l.locate(ctx, runs[0])
	if err != nil {
		return "", nil, err
	}
	format, body, err := client.Result(ctx, schemas.ResultRequest{HandoffRef: ref, URN: urn})
	return format, body, explain(runs[0].Peer, err)
}
