package schemas

// The activities of Job and FederatedHandoff.
const (
	ActivitySyncJob      = "SyncJob"      // JobSync → JobOrders
	ActivityRunJobTask   = "RunJobTask"   // Step, job id → Outcome
	ActivityDeliverJob   = "DeliverJob"   // Step, job id → Outcome
	ActivityCancelOnPeer = "CancelOnPeer" // Step, job id → Outcome
)

// The steps of a handoff.
const (
	StepHandoff       = "handoff"
	StepCancelHandoff = "cancel"
)

// JobSync asks what a job's workflow should do now. The first one submits the job.
type JobSync struct {
	JobInput
	// Away rules out running the job on this cluster.
	Away bool `json:"away,omitempty"`
	// Seen is from the last JobOrders. Zero asks about every task.
	Seen uint64 `json:"seen,omitempty"`
	// Cancel passes on the cancellation of the execution.
	Cancel bool `json:"cancel,omitempty"`
}

// JobOrders is what a job's workflow should do now.
type JobOrders struct {
	// Tasks lists the local tasks that changed after JobSync.Seen.
	Tasks  []TaskOrder `json:"tasks,omitempty"`
	Seen   uint64      `json:"seen,omitempty"`
	Status JobStatus   `json:"status"`
}

// TaskOrder is the latest attempt of a task.
type TaskOrder struct {
	Task    int `json:"task"`
	Attempt int `json:"attempt"`
	// Machine is where the attempt belongs. It is empty once the attempt is over.
	Machine string `json:"machine,omitempty"`
	Stop    bool   `json:"stop,omitempty"`
}
