package settings

import "time"

// Results are the settings of the result tier.
type Results struct {
	Cells         string        `flag:"cells" usage:"spread results over the buckets that the registry 'FILE' lists (default: cells.yaml in the data dir, if it is there)"`
	BucketTimeout time.Duration `flag:"bucket-timeout" default:"15s" usage:"give up on a cloud bucket of results that makes no progress for 'TIME'"`
}
