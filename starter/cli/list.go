package cli

import (
	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/execution"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "list", summary: "list executions, newest first", connects: true,
		example: "kedge list --open",
		flags: []urfave.Flag{
			&urfave.BoolFlag{Name: "open", Usage: "only those that have not ended"},
			&urfave.StringFlag{Name: "workflow", Usage: "only those of the workflow `NAME`, such as ClusterApply"},
			limitFlag(),
		},
		run: runList,
	})
}

func runList(in *invocation) error {
	s, err := in.open(needLog)
	if err != nil {
		return err
	}
	query := execution.Query{Workflow: in.flags.String("workflow"), OpenOnly: in.flags.Bool("open"), Limit: int(in.flags.Uint("limit"))}
	executions, err := s.Executions.List(in.ctx, query)
	if err != nil {
		return err
	}
	in.report(struct {
		Executions []schemas.Execution `json:"executions"`
	}{executions}, func() {
		rows := make([][]string, len(executions))
		for i, x := range executions {
			rows[i] = []string{x.ID.String(), x.Workflow, string(x.Status), when(x.StartedAt), took(x.StartedAt, x.EndedAt), x.Summary}
		}
		in.table([]string{"EXECUTION", "WORKFLOW", "STATUS", "STARTED", "TOOK", "SUMMARY"}, rows)
	})
	if query.Limit > 0 && len(executions) == query.Limit {
		in.progress("these are the newest %d; --limit 0 lists all", query.Limit)
	}
	return nil
}
