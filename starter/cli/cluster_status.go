package cli

import (
	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/reconcile"
)

func init() {
	register(command{
		name: "cluster status", args: "[DIR]", summary: "show the applied revision, and any drift from it", flags: clusterFlags(),
		about:   "It verifies every blob and graph, takes no lock and changes nothing. It exits 1 if nothing has been applied.",
		example: "kedge cluster status --config catalogue",
		run: func(in *invocation) error {
			return in.withCluster(func(root *reconcile.Root) error {
				survey, err := root.Status(in.ctx)
				return in.reportSurvey(root, survey, reconcile.Classify(err))
			})
		},
	})
}

type stateObservations struct {
	Path         string `json:"state_path"`
	Found        bool   `json:"state_found"`
	ConfigDigest string `json:"applied_config_digest,omitempty"`
	Revision     int64  `json:"state_revision"`
	CAS          string `json:"state_cas,omitempty"`
	Resources    int    `json:"resource_count"`
	// Locked says that an apply has begun and not finished. LockID is for force-unlock.
	Locked bool   `json:"locked"`
	LockID string `json:"lock_id,omitempty"`
}

// reportSurvey is the output of status, refresh and import. It returns err.
func (in *invocation) reportSurvey(root *reconcile.Root, survey reconcile.Survey, err error) error {
	in.warn(survey.Warnings...)
	head := survey.Head
	observed := stateObservations{
		Path: root.Ledger.StatePath(), Found: head.Revision > 0, ConfigDigest: head.Applied.ConfigDigest,
		Revision: head.Revision, CAS: head.CAS(), Resources: len(head.Applied.Resources),
	}
	for _, pending := range survey.Pending {
		observed.Locked, observed.LockID = true, pending.ID
	}
	in.report(struct {
		Storage    string                                `json:"storage"`
		Revision   int64                                 `json:"revision"`
		Written    bool                                  `json:"state_written"`
		State      stateObservations                     `json:"state_observations"`
		Statuses   map[cluster.Address]cluster.Status    `json:"resource_statuses,omitempty"`
		Tombstones map[cluster.Address]cluster.Tombstone `json:"observations,omitempty"`
		Waiting    *cluster.Waiting                      `json:"waiting_apply,omitempty"`
	}{root.String(), head.Revision, survey.Written, observed, survey.Statuses, head.Observations, survey.Waiting}, func() {
		if err == nil {
			in.printSurvey(root, survey)
		}
	})
	return err
}

func (in *invocation) printSurvey(root *reconcile.Root, survey reconcile.Survey) {
	head := survey.Head
	if head.Revision == 0 {
		in.say("Nothing is recorded at %s, and no graph is there.", root)
		return
	}
	in.say("Revision %d of %s: %s by %s at %s", head.Revision, root, head.Commit.Operation, head.Commit.Actor, when(head.Commit.At))
	queries, drifted := map[string]int{}, 0
	for address := range head.Applied.Resources {
		if address.Kind() == cluster.KindQuery {
			queries[address.Graph()]++
		}
		if survey.Statuses[address].Status != cluster.StatusApplied {
			drifted++
		}
	}
	var rows [][]string
	for _, id := range head.Applied.Resources.Graphs() {
		address := cluster.GraphAddress(id)
		rows = append(rows, []string{"  " + string(address), survey.Statuses[address].Status, countOf(queries[id], "query", "queries"), root.Graphs.URI(id)})
	}
	in.table(nil, rows)
	in.say("%s, %d drifted", countOf(len(head.Applied.Resources), "resource", "resources"), drifted)
	if survey.Waiting != nil {
		for _, gate := range survey.Waiting.Gates {
			in.say("Execution %s waits for an approval of %s: %s", survey.Waiting.Execution, gate.Resource, gate.Reason)
		}
	}
}
