package cli

import (
	"fmt"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "result locate", args: "URN", summary: "show a result's shard, cell, bucket and key", connects: true,
		about:   "It works for any well-formed URN. For one that has no object, the key is the one that a table would get.",
		example: "kedge result locate noetl://default/default/results/380512947182034944/report/0/0/1",
		run:     runResultLocate,
	})
}

func runResultLocate(in *invocation) error {
	urn, err := in.urn(in.args[0])
	if err != nil {
		return err
	}
	registry, err := results.LoadCells(in.settings)
	if err != nil {
		return err
	}
	place, err := in.recordedPlace(urn)
	if err != nil {
		place = results.Derive(registry, urn)
		in.warn(diag.Warnf("placement_unknown", "this is the derived place, since the log could not be read: %v", err))
	}
	in.report(place, func() {
		rows := [][]string{
			{"urn", urn.String()}, {"shard", fmt.Sprint(place.Shard)}, {"cell", place.Cell}, {"bucket", place.Bucket}, {"key", place.Key},
			{"stored", "no"},
		}
		if place.Stored {
			rows[len(rows)-1][1] = fmt.Sprintf("%d bytes, SHA-256 %s", place.Size, place.SHA256)
		}
		in.table(nil, rows)
	})
	return in.ctx.Err()
}

func (in *invocation) recordedPlace(urn schemas.URN) (results.Place, error) {
	tier, err := in.resultTier()
	if err != nil {
		return results.Place{}, err
	}
	return tier.Locate(in.ctx, urn)
}
