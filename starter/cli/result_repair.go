package cli

import (
	"slices"

	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "result repair", args: "[ID]", summary: "check the objects of results, and rebuild the missing and the damaged", connects: true,
		about:   "It reads every object of the execution, or of all. It exits 1 if one could not be checked or rebuilt.",
		example: "kedge result repair",
		run:     runResultRepair,
	})
}

func runResultRepair(in *invocation) error {
	ids, err := in.executionsToRepair()
	if err != nil {
		return err
	}
	tier, err := in.resultTier()
	if err != nil {
		return err
	}
	report, err := tier.Repair(in.ctx, ids)
	if err != nil {
		return err
	}
	in.report(report, func() {
		in.say("%d present, %d rederived, %d with their source gone, %d errors", report.Present, report.Rederived, report.SourceGone, report.Errors)
	})
	return report.Problems.Err()
}

func (in *invocation) executionsToRepair() (ids []schemas.ID, err error) {
	if len(in.args) > 0 {
		_, id, err := in.findExecution(in.args[0])
		return []schemas.ID{id}, err
	}
	s, err := in.open(needLog)
	if err != nil {
		return nil, err
	}
	ids, err = s.WAL.Executions(in.ctx)
	slices.Sort(ids)
	return ids, err
}
