package store

import (
	"context"

	"github.com/kedgeworks/kedge/internal/graph/schema"
)

func (g *Graph) noEmbedder(p *schema.Property) error {
	return failf(ErrNoEmbedder, "text must be embedded for %s, but graph %s has no embedding provider; "+
		"declare one under providers.embedding in cluster.yaml and name it in graphs.%[2]s.embedding_provider, or give a vector", p.Name, g.id)
}

// embed returns a vector that fits p for each text.
func (g *Graph) embed(ctx context.Context, p *schema.Property, texts []string) ([][]float32, error) {
	if g.embedder == nil {
		return nil, g.noEmbedder(p)
	}
	vectors, err := g.embedder.Embed(ctx, p.EmbedModel, p.Type.Dim, texts)
	if err != nil {
		return nil, failf(ErrEmbedding, "embed text for %s: %w", p.Name, err)
	}
	return vectors, nil
}

// textToEmbed returns the source of p, if p is an @embed vector that the row lacks.
func (r *row) textToEmbed(p *schema.Property) (string, bool) {
	if p.EmbedFrom == nil || *r.slot(p) != nil {
		return "", false
	}
	text, given := (*r.slot(p.EmbedFrom)).(string)
	return text, given
}

// embedRows fills in the @embed vectors that rows of one type lack.
func (g *Graph) embedRows(ctx context.Context, rows []*row) error {
	if g.embedder == nil || len(rows) == 0 {
		return nil
	}
	for i, p := range rows[0].entity.Properties {
		var lacking []*row
		var texts []string
		for _, r := range rows {
			if text, needed := r.textToEmbed(p); needed {
				lacking, texts = append(lacking, r), append(texts, text)
			}
		}
		if len(texts) == 0 {
			continue
		}
		vectors, err := g.embed(ctx, p, texts)
		if err != nil {
			return err
		}
		for j, r := range lacking {
			r.values[i] = vectors[j]
		}
	}
	return nil
}
