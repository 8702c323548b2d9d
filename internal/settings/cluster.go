package settings

import "cmp"

// Cluster holds the settings of clusters' storage.
type Cluster struct {
	GraphPostgresURL string `flag:"graph-postgres-url" usage:"keep the graphs of clusters in buckets in the PostgreSQL database at 'URL' (default: --postgres-url)"`
}

// GraphDatabase is the URL of the PostgreSQL that holds the graphs of clusters in buckets.
func (s *Settings) GraphDatabase() string { return cmp.Or(s.GraphPostgresURL, s.PostgresURL) }
