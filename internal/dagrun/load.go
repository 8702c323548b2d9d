package dagrun

import (
	"context"
	"path/filepath"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/workspace"
)

// Load reads a workspace, and also checks the clusters that it applies, so that
// a release does not stop halfway at a slip that could be seen from the start.
func Load(ctx context.Context, dir, infra string) (*workspace.Workspace, error) {
	loaded, err := workspace.Load(ctx, dir, infra)
	if err != nil {
		return nil, err
	}
	var problems diag.List
	checked := map[string]bool{}
	for _, action := range loaded.Graph.Actions {
		if apply := action.ClusterApply; apply != nil && apply.Rollback == "" && !checked[apply.Config] {
			checked[apply.Config] = true
			_, err := reconcile.Disk.ReadDirectory(filepath.Join(dir, apply.Config))
			problems.Add(err)
		}
	}
	return loaded, problems.Err()
}
