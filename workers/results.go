package workers

import "github.com/kedgeworks/kedge/internal/results"

var resultsCapability = capability{}

// results is the process's one result tier.
func (p *process) results() (*results.Tier, error) {
	return shared(p, func() (*results.Tier, error) {
		tier, err := results.New(p.WAL, p.Source, p.Settings)
		if err == nil {
			p.onStop(tier.Close)
		}
		return tier, err
	})
}
