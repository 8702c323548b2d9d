package schemas

import (
	"crypto/sha256"
	"fmt"
	"hash/fnv"
	"strings"
	"time"
)

// DefaultShardCount is the number of shards unless the cell registry says otherwise.
const DefaultShardCount = 256

// shardOf hashes a tenant, a project and an optional affinity, in that order,
// to one of count shards. An empty affinity differs from none.
func shardOf(count uint32, scope ...string) uint32 {
	hash := fnv.New64a()
	hash.Write([]byte(strings.Join(scope, "\x1f")))
	return uint32(hash.Sum64() % uint64(max(count, 1)))
}

// Shard is the shard of the result. All results of an execution share one.
func (u URN) Shard(count uint32) uint32 {
	return shardOf(count, u.Tenant, u.Project, u.Execution.String())
}

// Location is the place of a shard in the topology of cells.
type Location struct {
	Env    string `json:"env"`
	Region string `json:"region"`
	Cell   string `json:"cell"`
	Shard  uint32 `json:"shard"`
}

// ObjectPrefix is what the object keys of every result of u's execution start with.
func (u URN) ObjectPrefix(at Location) string {
	return fmt.Sprintf("noetl/env=%s/region=%s/cell=%s/shard=s%04d/tenant=%s/project=%s/date=%s/execution=%s/",
		escapeSegment(at.Env), escapeSegment(at.Region), escapeSegment(at.Cell), at.Shard,
		escapeSegment(u.Tenant), escapeSegment(u.Project), u.Execution.Time().Format(time.DateOnly), u.Execution)
}

// ObjectKey is where the result lies in its cell's bucket. The extension is "feather" or "json".
func (u URN) ObjectKey(at Location, extension string) string {
	step := escapeSegment(u.Step)
	if len(step) > maxKeySegment { // no escaped name holds a tilde, so this clashes with none
		step = fmt.Sprintf("%.190s~%x", step, sha256.Sum256([]byte(u.Step)))
	}
	return fmt.Sprintf("%sresults/%s/%d/%d/%d.%s", u.ObjectPrefix(at), step, u.Frame, u.Row, u.Attempt, extension)
}

// maxKeySegment is the longest name that a file can have.
const maxKeySegment = 255
