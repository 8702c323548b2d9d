package cli

import (
	"github.com/kedgeworks/kedge/internal/peerlink"
	"github.com/kedgeworks/kedge/internal/results"
)

func init() { describeGroup("result", "read, repair and collect the results of steps") }

// resultTier opens the log and the cell registry. A command calls it once.
func (in *invocation) resultTier() (*results.Tier, error) {
	s, err := in.open(needLog)
	if err != nil {
		return nil, err
	}
	tier, err := results.New(s.WAL, s.Source, s.Settings)
	if err == nil {
		tier.Remote, in.tier = peerlink.RemoteResults(s), tier
	}
	return tier, err
}
