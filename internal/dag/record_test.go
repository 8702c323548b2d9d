package dag_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/schemas"
)

func TestARecordCountsOnlyTheRetriesThatFailuresSpent(t *testing.T) {
	record := dag.NewRecord(&merged(t, specOf("f: a; b <a")).Shape, 7)
	require.NoError(t, record.Change(schemas.DAGChange{Kind: schemas.DAGTaskStarted, Formula: "f", Node: "a"}, time.Time{}))
	step := func(attempt uint32, kind schemas.EventType, data any) {
		urn := schemas.NewURN(7, "f::a")
		urn.Attempt = attempt
		require.NoError(t, record.Apply(schemas.Event{Draft: schemas.Draft{Type: kind, URN: urn, Data: schemas.MustJSON(data)}}))
	}
	status := func() string { return record.Reports(time.Time{})[0].Status }

	step(1, schemas.EventStepClaimed, schemas.Claim{Number: 1})
	step(1, schemas.EventStepFailed, schemas.Outcome{Status: schemas.StatusFailed})
	step(2, schemas.EventStepClaimed, schemas.Claim{Number: 1})
	step(2, schemas.EventStepInDoubt, schemas.Wait{Reason: "lost"})
	require.Equal(t, "in_doubt", status())
	step(2, schemas.EventStepFailed, schemas.Outcome{Status: schemas.StatusFailed, Retry: true})
	step(3, schemas.EventStepClaimed, schemas.Claim{Number: 1})
	step(2, schemas.EventStepInDoubt, schemas.Wait{Reason: "late"})
	require.Equal(t, "running", status())
	require.Equal(t, []dag.Attempt{{Unit: dag.Unit{Part: dag.Whole}, Number: 3, Retries: 1}}, record.Attempts())

	// The workflow is terminated between the step's outcome and the round that would record it.
	step(3, schemas.EventStepSucceeded, schemas.Outcome{Status: schemas.StatusSucceeded})
	require.NoError(t, record.Apply(schemas.Event{Draft: schemas.Draft{Type: schemas.EventExecutionFailed}}))
	require.Equal(t, "succeeded", status())
	require.Equal(t, "cancelled", record.Reports(time.Time{})[1].Status)
}

func TestARecordRefusesWhatItsPlanLacks(t *testing.T) {
	record := dag.NewRecord(&merged(t, specOf("f: a each")).Shape, 7)
	require.Error(t, record.Change(schemas.DAGChange{Kind: schemas.DAGTaskStarted, Formula: "f", Node: "b"}, time.Time{}))
	require.Error(t, record.Change(schemas.DAGChange{Kind: schemas.DAGTaskStarted, Formula: "f", Node: "a", Item: new(0)}, time.Time{}))
}

func TestTheLargestGraphPassesThroughTemporal(t *testing.T) {
	shape := dag.Shape{MaxParallel: 8, Formulas: []dag.FormulaShape{{ID: "f", End: dag.MaxTasks}}}
	for i := range dag.MaxTasks {
		task := dag.TaskShape{ID: fmt.Sprintf("%0*d", dag.MaxIDBytes, i), Kind: dag.KindRun}
		for back := range min(i, dag.MaxDependencies/dag.MaxTasks) {
			task.Needs = append(task.Needs, dag.Need{On: i - 1 - back})
		}
		shape.Tasks = append(shape.Tasks, task)
	}
	packed := schemas.MustJSON(dag.Packed{Shape: shape})
	require.Less(t, len(packed), dag.MaxPackedBytes)
	var unpacked dag.Packed
	require.NoError(t, json.Unmarshal(packed, &unpacked))
	require.Equal(t, shape, unpacked.Shape)
}
