package dagrun

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"hash"
	"io"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"slices"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/scratch"
	"github.com/kedgeworks/kedge/internal/snapshot"
	"github.com/kedgeworks/kedge/internal/workspace"
	"github.com/kedgeworks/kedge/schemas"
)

const planVersion = 1

// Plan is a workspace as a run found it. It is stored as a bundle.
type Plan struct {
	Version int    `json:"version"`
	Dir     string `json:"dir"`
	Infra   string `json:"infra"`
	// Snapshot is the bundle of the workspace's files.
	Snapshot schemas.Digest `json:"snapshot"`
	dag.Graph
	// Definitions has a digest of each task's action and of the files that it is known to read.
	Definitions []schemas.Digest `json:"definitions"`
}

// PutPlan stores a workspace's files, less the excluded paths, and its plan.
func (s *Store) PutPlan(ctx context.Context, w *workspace.Workspace, exclude ...string) (planned schemas.DAGPlanned, err error) {
	if size := len(schemas.MustJSON(dag.Packed{Shape: w.Graph.Shape})); size > dag.MaxPackedBytes {
		return planned, diag.Errorf("graph_too_large", "the graph's ids and dependencies take %d bytes when compressed; the limit is %d", size, dag.MaxPackedBytes).
			WithRemedy("split the infra into several, or use for_each")
	}
	archive, err := scratch.File()
	if err != nil {
		return planned, err
	}
	defer func() { _ = archive.Close() }()
	if err := snapshot.Pack(archive, w.Dir, snapshot.Options{Exclude: append(clusterState(w), exclude...)}); err != nil {
		return planned, err
	}
	whole := func() *io.SectionReader { return io.NewSectionReader(archive, 0, 2*snapshot.MaxBytes) }
	plan := Plan{Version: planVersion, Dir: w.Dir, Infra: w.Infra, Graph: *w.Graph}
	if plan.Definitions, err = definitions(w.Graph, whole()); err != nil {
		return planned, err
	}
	if plan.Snapshot, err = s.bundles.PutBundle(ctx, whole()); err != nil {
		return planned, err
	}
	planned.Plan, err = s.bundles.PutBundleBytes(ctx, schemas.MustJSON(plan))
	planned.Bundles = []schemas.Digest{planned.Plan, plan.Snapshot}
	return planned, err
}

// clusterState lists what applies keep inside the workspace. It is data, not configuration.
func clusterState(w *workspace.Workspace) (paths []string) {
	for _, action := range w.Graph.Actions {
		if action.ClusterApply == nil {
			continue
		}
		root := filepath.Join(w.Dir, action.ClusterApply.Config)
		paths = append(paths, filepath.Join(root, "__cluster"))
		graphs, _ := os.ReadDir(filepath.Join(root, "graphs")) // absent before the first apply
		for _, graph := range graphs {
			if name := graph.Name(); filepath.Ext(name) == ".omni" || name == ".dropped" {
				paths = append(paths, filepath.Join(root, "graphs", name))
			}
		}
	}
	return paths
}

func (s *Store) readPlan(ctx context.Context, digest schemas.Digest) (*Plan, error) {
	data, err := s.bundles.ReadBundle(ctx, digest)
	if err != nil {
		return nil, err
	}
	plan := new(Plan)
	switch err := json.Unmarshal(data, plan); {
	case plan.Version > planVersion:
		return nil, fmt.Errorf("plan %s has version %d, and this Kedge reads version %d; upgrade it", digest, plan.Version, planVersion)
	case err != nil || len(plan.Actions) == 0 || len(plan.Actions) != len(plan.Shape.Tasks) || len(plan.Actions) != len(plan.Definitions):
		return nil, diag.Errorf("invalid_plan", "bundle %s is not a workspace's plan", digest).WithRemedy("start the run with `kedge dag run`, or with config_dir")
	}
	return plan, nil
}

// HasTasksOf reports whether a run has the same tasks as a plan, in the same order. Other files may differ.
func (s *Store) HasTasksOf(ctx context.Context, id schemas.ID, digest schemas.Digest) (bool, error) {
	run, err := s.Open(ctx, id)
	if err != nil {
		return false, err
	}
	plan, err := s.readPlan(ctx, digest)
	return err == nil && slices.Equal(run.Definitions, plan.Definitions) && reflect.DeepEqual(run.Shape, plan.Shape), err
}

func definitions(graph *dag.Graph, archive io.Reader) ([]schemas.Digest, error) {
	contents := map[string]hash.Hash{} // of each file or directory that some task reads
	for _, action := range graph.Actions {
		for _, file := range action.Files {
			contents[file] = sha256.New()
		}
	}
	err := snapshot.Walk(archive, func(entry snapshot.Entry, content io.Reader) error {
		if entry.Mode.IsDir() {
			return nil
		}
		var readers []io.Writer
		for name := entry.Path; ; name = path.Dir(name) {
			if reader, read := contents[name]; read {
				readers = append(readers, reader)
			}
			if name == "." {
				break
			}
		}
		to := io.MultiWriter(readers...)
		_, _ = fmt.Fprintf(to, "%q %o %d %q\n", entry.Path, entry.Mode, entry.Size, entry.Link) // a hash takes every write
		_, err := io.Copy(to, content)
		return err
	})
	digests := make([]schemas.Digest, len(graph.Actions))
	for i, action := range graph.Actions {
		definition := append(schemas.MustJSON(action), graph.Shape.Formulas[graph.Shape.Tasks[i].Formula].Pool...)
		for _, file := range action.Files {
			definition = contents[file].Sum(definition)
		}
		sum := sha256.Sum256(definition)
		digests[i] = hex.EncodeToString(sum[:])
	}
	return digests, err
}
