package cells

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/kedgeworks/kedge/internal/blobstore"
)

// Route is where the API serves the registry.
const Route = "GET /api/internal/cells"

type servedRegistry struct {
	ShardCount  uint32       `json:"shard_count"`
	DefaultCell string       `json:"default_cell"`
	Cells       []servedCell `json:"cells"`
}

type servedCell struct {
	Cell     string  `json:"cell"`
	Env      string  `json:"env"`
	Region   string  `json:"region"`
	Provider string  `json:"provider"`
	Bucket   string  `json:"bucket"`
	Endpoint string  `json:"endpoint,omitempty"`
	Shards   []Range `json:"shards"`
}

// ServeHTTP answers with the registry. Of a bucket's parameters it shows only the endpoint.
func (r *Registry) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	served := servedRegistry{ShardCount: r.ShardCount, DefaultCell: r.DefaultCell}
	for _, cell := range r.Cells {
		provider, endpoint := providerOf(cell.Bucket)
		served.Cells = append(served.Cells, servedCell{
			Cell: cell.Name, Env: cell.Env, Region: cell.Region, Provider: provider,
			Bucket: blobstore.Redact(cell.Bucket), Endpoint: endpoint, Shards: append([]Range{}, cell.Shards...),
		})
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(served) // the caller has gone
}

func providerOf(bucket string) (provider, endpoint string) {
	u, err := url.Parse(bucket)
	if err != nil || !strings.Contains(bucket, "://") {
		return "file", ""
	}
	return map[string]string{"file": "file", "s3": "s3", "gs": "gcs", "azblob": "azure"}[u.Scheme], blobstore.Redact(u.Query().Get("endpoint"))
}
