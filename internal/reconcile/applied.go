package reconcile

import (
	"context"
	"errors"
	"os"
	"strings"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/embedding"
	"github.com/kedgeworks/kedge/internal/graph/query"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

// Published returns the revision to serve. Unlike a writer, a reader does not
// fall back on the history: a damaged state.json is for an operator to see.
func (r *Root) Published(ctx context.Context) (cluster.State, error) {
	state, err := r.Ledger.Published(ctx)
	if err == nil && state.Revision == 0 {
		err = diag.Pos{Path: r.Ledger.StatePath()}.Errorf("cluster_state_missing", "there is no applied revision").WithRemedy("run `kedge cluster apply`")
	}
	return state, err
}

// CheckSettled refuses a root whose graphs an unfinished apply may have changed.
func (r *Root) CheckSettled(ctx context.Context) error {
	pending, err := r.Ledger.Pending(ctx)
	for _, p := range pending {
		if p.Intent == nil || len(p.Intent.Plan.Steps) > 0 {
			return diag.Pos{Path: p.Path}.Errorf(CodeRecoveryPending, "apply %s has begun to change graphs, and has not finished", p.ID).
				WithRemedy("wait for it, or run `kedge cluster apply` or `kedge cluster refresh`, which finish it")
		}
	}
	return err
}

// Catalogue returns a revision in the form that a server runs.
func (r *Root) Catalogue(ctx context.Context, state cluster.State) (*cluster.Catalogue, error) {
	config, err := r.Content(ctx, state)
	if err != nil {
		return nil, err
	}
	return config.Compile()
}

// OpenGraph opens a graph of a catalogue, and refuses one that holds another schema.
func (r *Root) OpenGraph(ctx context.Context, id string, applied *cluster.Graph) (*store.Graph, error) {
	at := diag.Pos{Path: r.Graphs.URI(id)}
	var options store.Options
	if applied.Provider != nil {
		options.Embedder = newEmbedder(*applied.Provider)
	}
	graph, err := r.Graphs.Open(ctx, id, options)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil, at.Errorf(string(cluster.GraphMissing), "graph %s is recorded in the ledger, and is gone from storage", id).
			WithRemedy("restore it from a backup, or run `kedge cluster apply` and approve an empty one")
	case err != nil:
		return nil, at.Errorf("graph_open_failed", "graph %s does not open: %v", id, err).WithRemedy("mend the cause, or restore it from a backup")
	case graph.Schema().Digest == applied.Schema.Digest:
		return graph, nil
	}
	problems := diag.List{at.Errorf(string(cluster.SchemaMismatch), "graph %s holds a schema other than the applied one", id).
		WithRemedy("run `kedge cluster apply`, which migrates it")}
	for _, decl := range applied.Queries {
		_, err := query.Check(graph.Schema(), decl)
		problems.Add(err)
	}
	problems.Add(graph.Close())
	return nil, problems
}

// CheckProvider reports whether this process has what the provider needs.
func CheckProvider(profile cluster.Profile) error {
	_, err := embeddingClient(profile)
	return err
}

func embeddingClient(profile cluster.Profile) (*embedding.Client, error) {
	key := strings.TrimSpace(os.Getenv(profile.KeyVariable()))
	if key == "" && profile.Kind != "mock" {
		return nil, diag.Errorf("embedding_api_key_unset", "the embedding provider's key, %s, is not set", profile.APIKey).
			WithRemedy("set %s in this process's environment", profile.KeyVariable())
	}
	return embedding.New(embedding.Config{Kind: profile.Kind, BaseURL: profile.BaseURL, Model: profile.Model, APIKey: key})
}

// newEmbedder puts off a missing key until text must be embedded, so that
// commands which embed nothing work without it.
func newEmbedder(profile cluster.Profile) store.Embedder {
	client, err := embeddingClient(profile)
	if err != nil {
		return brokenEmbedder{err}
	}
	return client
}

type brokenEmbedder struct{ err error }

func (b brokenEmbedder) Embed(context.Context, string, int, []string) ([][]float32, error) {
	return nil, b.err
}
