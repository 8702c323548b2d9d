package cli

import (
	"fmt"
	"strconv"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

func init() {
	register(command{
		name: "cluster history", args: "[DIR]", summary: "list who applied what, newest first",
		flags:   clusterFlags(&urfave.UintFlag{Name: "limit", Usage: "at most `N`; 0 means all"}),
		example: "kedge cluster history --config catalogue --limit 10",
		run:     runClusterHistory,
	})
}

type historyEntry struct {
	Revision     int64  `json:"revision"`
	ConfigDigest string `json:"config_digest"`
	CAS          string `json:"state_cas"`
	cluster.Commit
}

func runClusterHistory(in *invocation) error {
	return in.withCluster(func(root *reconcile.Root) error {
		states, err := root.History(in.ctx, int(in.flags.Uint("limit")))
		if err != nil {
			return reconcile.Classify(err)
		}
		entries := []historyEntry{}
		var rows [][]string
		for _, state := range states {
			entries = append(entries, historyEntry{state.Revision, state.Applied.ConfigDigest, state.CAS(), state.Commit})
			rows = append(rows, historyRow(state))
		}
		in.report(struct {
			Revisions []historyEntry `json:"revisions"`
		}{entries}, func() { in.table([]string{"REVISION", "TIME", "ACTOR", "OPERATION", "EXECUTION", "CHANGES"}, rows) })
		return nil
	})
}

func historyRow(state cluster.State) []string {
	commit := state.Commit
	operation, execution, changes := commit.Operation, "-", tally(commit.Changes, "%d %sd")
	if commit.RollbackTo != 0 {
		operation += fmt.Sprint(" to ", commit.RollbackTo)
	}
	if commit.Failure != "" {
		operation += " (in part)"
	}
	if commit.Execution != 0 {
		execution = commit.Execution.String()
	}
	if len(commit.Changes) == 1 {
		changes = commit.Changes[0].String()
	}
	return []string{strconv.FormatInt(state.Revision, 10), when(commit.At), commit.Actor, operation, execution, changes}
}
