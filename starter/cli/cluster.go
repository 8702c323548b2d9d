package cli

import (
	"errors"
	"path/filepath"
	"slices"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

func init() {
	describeGroup("cluster", "apply a directory of schemas, queries and policies, and use its graphs")
}

// clusterFlags are --config and a command's own.
func clusterFlags(own ...urfave.Flag) []urfave.Flag {
	return append([]urfave.Flag{configFlag(".", "the cluster directory, `DIR`")}, own...)
}

func graphFlag() urfave.Flag {
	return &urfave.StringFlag{Name: "graph", Usage: "the graph's `ID`", DefaultText: "the only graph"}
}

// configDir returns --config, and reports it. The file itself is taken for its directory.
func (in *invocation) configDir() string {
	dir := in.flags.String("config")
	if filepath.Base(dir) == cluster.FileName {
		dir = filepath.Dir(dir)
	}
	in.report(struct {
		Dir string `json:"config_dir"`
	}{blobstore.Redact(dir)}, nil)
	return dir
}

// readCluster loads the cluster directory.
func (in *invocation) readCluster() (*cluster.Directory, error) {
	directory, err := reconcile.ReadDirectory(in.configDir())
	if err == nil {
		in.warn(directory.Warnings...)
	}
	return directory, err
}

// clusterRequest is the request to apply the cluster directory.
func (in *invocation) clusterRequest() (cluster.Request, error) {
	directory, err := in.readCluster()
	if err != nil {
		return cluster.Request{}, err
	}
	dir, err := reconcile.Canonical(in.configDir())
	return cluster.Request{Version: cluster.FormatVersion, Storage: directory.Storage, ConfigDir: dir, Config: &directory.Config}, err
}

// withRoot runs use on a storage root.
func (in *invocation) withRoot(location string, use func(*reconcile.Root) error) error {
	if in.settingsErr != nil {
		return in.settingsErr
	}
	root, err := reconcile.Open(in.ctx, location, in.settings.GraphDatabase())
	if err != nil {
		return reconcile.Classify(err)
	}
	defer func() { _ = root.Close() }() // every write is durable by then
	return use(root)
}

// withCluster is withRoot for the root that --config names. It reads no schema, query or policy there.
func (in *invocation) withCluster(use func(*reconcile.Root) error) error {
	location, err := reconcile.Locate(in.configDir())
	if err != nil {
		return err
	}
	return in.withRoot(location, use)
}

// takeTurn repeats a change to a root while a live process has the turn.
func (in *invocation) takeTurn(change func() error) error {
	for said := false; ; said = true {
		if err := change(); !errors.Is(err, reconcile.ErrBusy) {
			return reconcile.Classify(err)
		}
		if !said {
			in.progress("waiting: %v", reconcile.ErrBusy)
		}
	}
}

// withGraph runs use on the applied graph that --graph names.
func (in *invocation) withGraph(use func(id string, graph *store.Graph, applied *cluster.Graph) error) error {
	return in.withCluster(func(root *reconcile.Root) error {
		state, err := root.Published(in.ctx)
		if err != nil {
			return err
		}
		id, err := in.chooseGraph(state.Applied.Resources.Graphs())
		if err != nil {
			return err
		}
		catalogue, err := root.Catalogue(in.ctx, state)
		if err != nil {
			return err
		}
		graph, err := root.OpenGraph(in.ctx, id, catalogue.Graphs[id])
		if err != nil {
			return err
		}
		defer func() { _ = graph.Close() }() // every write has been committed
		return use(id, graph, catalogue.Graphs[id])
	})
}

func (in *invocation) chooseGraph(applied []string) (string, error) {
	switch id := in.flags.String("graph"); {
	case slices.Contains(applied, id):
		return id, nil
	case id != "":
		return "", diag.Errorf("graph_not_found", "the applied revision has no graph %.140q", id).WithRemedy("%s", diag.Suggest(id, applied))
	case len(applied) == 1:
		return applied[0], nil
	}
	return "", badUsage(diag.Suggest("", applied), "--graph is missing")
}
