package workspace

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/dagrun"
	"github.com/kedgeworks/kedge/schemas"
)

// AnswerApproval records an answer that came as a signal. The bridge then wakes the workflow.
func (a *Activities) AnswerApproval(ctx context.Context, id schemas.ID, answer schemas.Answer) error {
	run, err := a.runs.Open(ctx, id)
	if err == nil {
		_, err = run.Answer(ctx, answer)
	}
	return err
}

// awaitAnswer records a timeout as an answer too, so that it cannot race with an operator's.
func (t *task) awaitAnswer(ctx context.Context, call barrier.Call) (barrier.Output, error) {
	answer, err := t.run.AnswerTo(ctx, t.name)
	if timeout := t.action.Approval.Timeout; err == nil && answer == nil && timeout > 0 && time.Since(call.ClaimedAt) >= timeout {
		answer, err = t.run.Decide(ctx, schemas.Answer{Task: t.name})
	}
	switch {
	case err != nil:
		return barrier.Output{}, err
	case answer == nil:
		return barrier.Output{}, barrier.Waiting(schemas.Wait{
			Code: schemas.CodeApprovalRequired, Operator: true,
			Reason: strings.TrimSuffix(t.name+" needs approval: "+t.action.Approval.Message, ": "),
			Remedy: fmt.Sprintf("run `kedge dag approve %s %s`, or `kedge dag reject` likewise", t.run.ID, t.name),
		})
	}
	output, err := barrier.JSON(answer)
	if !answer.Approved {
		output.Failure = &schemas.Failure{Code: "not_approved", Message: dagrun.DescribeAnswer(*answer)}
	}
	return output, err
}
