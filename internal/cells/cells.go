// Package cells is the cell registry: it maps the shard of a result to the
// cell, and so the bucket, that holds it.
package cells

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// Registry gives every shard exactly one cell.
type Registry struct {
	ShardCount uint32
	// DefaultCell has the shards that no cell lists.
	DefaultCell string
	Cells       []Cell
}

// Cell is one bucket, and the names that its keys carry.
type Cell struct {
	Name, Env, Region string
	Bucket            string
	Shards            []Range
}

// Range is the shards from First to Last, both included.
type Range struct{ First, Last uint32 }

const (
	defaultCell   = "local-0"
	defaultEnv    = "dev"
	defaultRegion = "local"
)

// Single is the registry where none is given: one cell has every shard.
func Single(bucket string) *Registry {
	return &Registry{ShardCount: schemas.DefaultShardCount, DefaultCell: defaultCell, Cells: []Cell{{
		Name: defaultCell, Env: defaultEnv, Region: defaultRegion, Bucket: bucket, Shards: []Range{{0, schemas.DefaultShardCount - 1}},
	}}}
}

// Place derives where a result belongs.
func (r *Registry) Place(urn schemas.URN) (at schemas.Location, bucket string) {
	shard := urn.Shard(r.ShardCount)
	cell := r.cellOf(shard)
	return schemas.Location{Env: cell.Env, Region: cell.Region, Cell: cell.Name, Shard: shard}, cell.Bucket
}

func (r *Registry) cellOf(shard uint32) (fallback Cell) {
	for _, cell := range r.Cells {
		for _, shards := range cell.Shards {
			if shards.First <= shard && shard <= shards.Last {
				return cell
			}
		}
		if cell.Name == r.DefaultCell {
			fallback = cell
		}
	}
	return fallback
}

func (r Range) String() string {
	if r.First == r.Last {
		return fmt.Sprint(r.First)
	}
	return fmt.Sprintf("%d-%d", r.First, r.Last)
}

// MarshalText writes "7" or "0-127".
func (r Range) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

func parseRange(text string) (Range, bool) {
	from, to, isRange := strings.Cut(text, "-")
	if !isRange {
		to = from
	}
	first, badFirst := strconv.ParseUint(strings.TrimSpace(from), 10, 32)
	last, badLast := strconv.ParseUint(strings.TrimSpace(to), 10, 32)
	return Range{uint32(first), uint32(last)}, badFirst == nil && badLast == nil && first <= last
}
