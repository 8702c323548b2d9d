package dagrun

import (
	"context"
	"strings"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

const maxAnswerBytes = 4 << 10

func answerKey(task string) string { return "dag/answer/" + task }

// Answer records an operator's decision on an approval that has been reached,
// and returns the one that stands. Giving the same decision again changes nothing.
func (r *Run) Answer(ctx context.Context, answer schemas.Answer) (schemas.Answer, error) {
	if len(answer.Actor)+len(answer.Comment) > maxAnswerBytes {
		return answer, diag.Errorf("invalid_value", "the comment is longer than %d bytes", maxAnswerBytes).WithRemedy("shorten it")
	}
	task, open, err := r.findApproval(ctx, answer.Task)
	if err != nil {
		return answer, err
	}
	answer.Task = task
	standing, err := r.AnswerTo(ctx, task)
	if err == nil && standing == nil && open {
		standing, err = r.Decide(ctx, answer)
	}
	switch {
	case err != nil:
		return answer, err
	case standing == nil:
		return answer, diag.Errorf("approval_not_waiting", "%s is not waiting for an answer", task).WithRemedy("`kedge dag show --execution %s` shows where the run stands", r.ID)
	case standing.Actor == "" || standing.Approved != answer.Approved:
		return *standing, diag.Errorf("approval_answered", "%s is settled: %s", task, DescribeAnswer(*standing)).
			WithRemedy("if the run fails, `kedge resume %s` asks again where it was not approved", r.ID)
	}
	return *standing, nil
}

// findApproval resolves a full name, a node's id, or "" for the one that waits.
func (r *Run) findApproval(ctx context.Context, name string) (task string, open bool, err error) {
	var all, matching, waiting []string
	err = r.Read(ctx, func(record *dag.Record) {
		for i, shape := range r.Shape.Tasks {
			if shape.Kind != dag.KindApproval {
				continue
			}
			full := r.Shape.Name(i)
			if all = append(all, full); name == "" || name == full || name == shape.ID {
				if matching = append(matching, full); record.Outcome(whole(i)).Status == dag.Running {
					waiting = append(waiting, full)
				}
			}
		}
	})
	switch {
	case err != nil:
		return "", false, err
	case len(waiting) == 1:
		return waiting[0], true, nil
	case len(waiting) > 1:
		return "", false, diag.Errorf("ambiguous_approval", "several approvals wait: %s", strings.Join(waiting, ", ")).WithRemedy("name one after the id")
	case len(matching) == 1:
		return matching[0], false, nil
	case len(matching) == 0 && len(all) > 0:
		return "", false, diag.Errorf("unknown_task", "execution %s has no approval %q", r.ID, name).WithRemedy("%s", diag.Suggest(name, all))
	}
	return "", false, diag.Errorf("approval_not_waiting", "no approval of execution %s is waiting", r.ID).WithRemedy("`kedge status %s` shows what it waits for", r.ID)
}

// Decide appends an answer unless the task has one, and returns the one that stands.
func (r *Run) Decide(ctx context.Context, answer schemas.Answer) (*schemas.Answer, error) {
	event, _, err := r.log.Append(ctx, schemas.MainChain(r.ID), schemas.Draft{
		Type: schemas.EventDAGAnswered, Key: answerKey(answer.Task), Wake: r.ID, Data: schemas.MustJSON(answer),
	})
	if err != nil {
		return nil, err
	}
	return schemas.DataOf[*schemas.Answer](event)
}

// AnswerTo returns the answer to an approval, or nil if it has none.
func (r *Run) AnswerTo(ctx context.Context, task string) (*schemas.Answer, error) {
	found, _, err := r.log.Find(ctx, schemas.MainChain(r.ID), answerKey(task))
	if err != nil || found[0].ID == 0 {
		return nil, err
	}
	return schemas.DataOf[*schemas.Answer](found[0])
}

// DescribeAnswer words an answer, as in "rejected by ops: not today".
func DescribeAnswer(answer schemas.Answer) string {
	verb := "rejected"
	switch {
	case answer.Actor == "":
		return "nobody answered in time"
	case answer.Approved:
		verb = "approved"
	}
	return strings.TrimSuffix(verb+" by "+answer.Actor+": "+answer.Comment, ": ")
}
