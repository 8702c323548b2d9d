package cli

import (
	"github.com/dustin/go-humanize"

	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "result list", args: "ID", summary: "list the results of an execution, with their URNs", connects: true,
		example: "kedge result list 380512947182034944",
		run:     runResultList,
	})
}

func runResultList(in *invocation) error {
	_, id, err := in.findExecution(in.args[0])
	if err != nil {
		return err
	}
	tier, err := in.resultTier()
	if err != nil {
		return err
	}
	entries, err := tier.List(in.ctx, id)
	if err != nil {
		return err
	}
	in.report(struct {
		ID      schemas.ID      `json:"execution_id"`
		Results []results.Entry `json:"results"`
	}{id, entries}, func() {
		rows := make([][]string, len(entries))
		for i, entry := range entries {
			kept := string(entry.Tier)
			if entry.Object != nil {
				kept += " (" + string(entry.Object.Format) + ")"
			}
			rows[i] = []string{stepLabel(entry.URN), string(entry.Status), string(entry.Format), humanize.IBytes(uint64(entry.Size)), kept, entry.URN.String()}
		}
		in.table([]string{"STEP", "STATUS", "FORMAT", "SIZE", "TIER", "URN"}, rows)
	})
	return nil
}
