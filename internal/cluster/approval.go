package cluster

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/schema"
	"github.com/kedgeworks/kedge/schemas"
)

// Binding is the exact change that an approval is good for.
type Binding struct {
	Resource     Address   `json:"resource"`
	Operation    Operation `json:"operation"`
	ConfigDigest string    `json:"bound_config_digest"`
	Before       string    `json:"bound_before_digest"`
	After        string    `json:"bound_after_digest"`
}

// Gate is a change that destroys data, and so needs an approval.
type Gate struct {
	Binding
	Reason     string `json:"reason"`
	Satisfied  bool   `json:"satisfied"`
	ApprovalID string `json:"approval_id,omitempty"`
	ApprovedBy string `json:"approved_by,omitempty"`
}

// Approval is a person's consent to one change. The ledger records its use.
type Approval struct {
	Version int    `json:"schema_version"`
	ID      string `json:"approval_id"`
	Binding
	Reason     string    `json:"reason"`
	ApprovedBy string    `json:"approved_by"`
	CreatedAt  time.Time `json:"created_at"`
}

// Approve returns the actor's approval of the gate. Its id follows from the
// change and the number of approvals used so far: people who approve the same
// change make one approval, and none is left over for a later apply.
func (g Gate) Approve(head State, actor string, now time.Time) Approval {
	uses := 0
	for _, record := range head.Approvals {
		if record.Resource == g.Resource {
			uses++
		}
	}
	id := digestOf(fmt.Sprint("approval ", uses), g.Binding)[:24]
	return Approval{Version: FormatVersion, ID: id, Binding: g.Binding, Reason: g.Reason, ApprovedBy: actor, CreatedAt: now}
}

// Match satisfies each gate that an unused approval is bound to. It warns of
// approvals that were given for another version of a change.
func (p *Plan) Match(head State, approvals []Approval) (warnings diag.List) {
	for i := range p.Gates {
		gate := &p.Gates[i]
		wanted := gate.Approve(head, "", time.Time{})
		var stale *Approval
		for _, approval := range approvals {
			if _, used := head.Approvals[approval.ID]; used || approval.Resource != gate.Resource {
				continue
			}
			if approval.ID == wanted.ID && approval.Binding == gate.Binding {
				gate.Satisfied, gate.ApprovalID, gate.ApprovedBy = true, approval.ID, approval.ApprovedBy
			} else {
				stale = &approval
			}
		}
		if stale != nil && !gate.Satisfied {
			warnings.Add(at(gate.Resource).Warnf("approval_stale", "%s approved another version of this change", stale.ApprovedBy).
				WithRemedy("review the plan, and approve it again"))
		}
	}
	return warnings
}

// Unapproved returns the gates that still wait.
func (p *Plan) Unapproved() []Gate {
	return slices.DeleteFunc(slices.Clone(p.Gates), func(g Gate) bool { return g.Satisfied })
}

// Waiting is the notice that an apply leaves while it waits for approvals. A
// root has at most one: an apply of other content takes it away, and so ends
// the wait.
type Waiting struct {
	Version      int        `json:"schema_version"`
	Execution    schemas.ID `json:"execution_id"`
	ConfigDigest string     `json:"config_digest"`
	Gates        []Gate     `json:"approvals_required"`
}

func describeDrops(drops []schema.Step) string {
	const listed = 8
	var names []string
	for _, drop := range drops[:min(len(drops), listed)] {
		names = append(names, drop.Entity)
	}
	if len(drops) > listed {
		names = append(names, fmt.Sprintf("and %d more", len(drops)-listed))
	}
	return "drops " + strings.Join(names, ", ")
}
