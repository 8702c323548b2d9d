package cluster

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/reconcile"
	"github.com/kedgeworks/kedge/internal/snapshot"
	"github.com/kedgeworks/kedge/schemas"
)

// ClusterRead reads the files once, and stores them as a bundle for the other steps.
func (a *Activities) ClusterRead(ctx context.Context, step schemas.Step) (schemas.Outcome, error) {
	return run(ctx, a, step, func(ctx context.Context) (stored schemas.ClusterRequest, err error) {
		if stored.Bundle, err = a.bundleOf(ctx, step.URN.Execution); err != nil {
			return stored, err
		}
		stored, err = withRoot(ctx, a, stored, func(root *reconcile.Root, request cluster.Request) (schemas.ClusterRequest, error) {
			head, err := root.Ledger.Head(ctx)
			stored.Storage, stored.Since, stored.Name = root.String(), head.Revision, head.Applied.Name
			if request.Config != nil {
				stored.Name = request.Config.Name
			}
			return stored, err
		})
		if errors.Is(err, os.ErrNotExist) {
			return stored, errElsewhere(err)
		}
		return stored, refuseOrWait(err)
	})
}

func errElsewhere(cause error) error {
	return diag.Errorf("storage_not_shared", "%v", cause).
		WithRemedy("workers on other machines need shared storage: name a bucket under `storage:` in %s", cluster.FileName)
}

func invalidInput(format string, args ...any) error {
	return diag.Errorf("invalid_input", format, args...).WithRemedy(`start ClusterApply with an object such as {"config_dir": "catalogue"}`)
}

func decodeInput(data json.RawMessage) (in schemas.ClusterApplyInput, err error) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	switch err := decoder.Decode(&in); {
	case err != nil:
		return in, invalidInput("the input is malformed: %v", err)
	case (in.ConfigDir == "") == (in.Bundle == ""):
		return in, invalidInput("the input needs one of config_dir and bundle")
	case in.Bundle != "" && cmp.Or(in.Rollback, in.Snapshot, in.Storage) != "":
		return in, invalidInput("a bundle is a whole request, and takes no rollback, snapshot or storage")
	case (in.Snapshot != "") != filepath.IsAbs(in.Workspace):
		return in, invalidInput("snapshot goes with workspace, an absolute path")
	}
	return in, nil
}

func (a *Activities) bundleOf(ctx context.Context, id schemas.ID) (schemas.Digest, error) {
	in, isChild, err := a.input(ctx, id)
	var request cluster.Request
	switch {
	case err != nil || in.Bundle != "":
		return in.Bundle, err
	case !isChild && cmp.Or(in.Snapshot, in.Storage) != "":
		return "", invalidInput("only a DAG's node may set snapshot or storage")
	case in.Snapshot != "":
		request, err = a.readSnapshot(ctx, in)
	default:
		if in.ConfigDir, err = a.AllowedDir(in.ConfigDir); err == nil {
			request, err = read(reconcile.Disk, in.ConfigDir, in)
		}
	}
	if err == nil && !reconcile.IsShared(request.Storage) {
		err = reconcile.Classify(atomicfile.MkdirAll(request.Storage, 0o755))
	}
	if err != nil {
		return "", err
	}
	return a.Source.PutBundleBytes(ctx, cluster.Encode(request))
}

func (a *Activities) readSnapshot(ctx context.Context, in schemas.ClusterApplyInput) (request cluster.Request, err error) {
	archive, err := a.Source.OpenBundle(ctx, in.Snapshot)
	if err != nil {
		return request, err
	}
	defer func() { _ = archive.Close() }()
	unpacked, err := os.MkdirTemp("", "kedge-cluster-")
	if err != nil {
		return request, err
	}
	defer func() { _ = os.RemoveAll(unpacked) }()
	if err := snapshot.Unpack(archive, unpacked); err != nil {
		return request, err
	}
	request, err = read(reconcile.Copy(in.Workspace, unpacked), filepath.Join(in.Workspace, in.ConfigDir), in)
	if _, unseen := os.Stat(in.Workspace); err == nil && unseen != nil && !reconcile.IsShared(request.Storage) {
		return request, errElsewhere(unseen)
	}
	return request, err
}

func read(tree reconcile.Tree, dir string, in schemas.ClusterApplyInput) (request cluster.Request, err error) {
	load := tree.ReadDirectory
	if in.Rollback != "" {
		load = tree.ReadHeader
	}
	directory, err := load(dir)
	if err != nil {
		return request, err
	}
	request = cluster.Request{Version: cluster.FormatVersion, Storage: directory.Storage, ConfigDir: dir, Rollback: in.Rollback}
	if in.Rollback == "" {
		request.Config = &directory.Config
	}
	if storage := in.Storage; storage != "" {
		if !strings.Contains(storage, "://") && !filepath.IsAbs(storage) {
			storage = filepath.Join(cmp.Or(in.Workspace, dir), storage)
		}
		request.ConfigDir = ""
		request.Storage, err = reconcile.Canonical(storage)
	}
	return request, err
}
