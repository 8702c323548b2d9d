package cluster

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// ApprovalWait says what an apply with unapproved gates waits for, and gives a
// command for each.
func (r Request) ApprovalWait(execution schemas.ID, gates []Gate) schemas.Wait {
	const listed = 10
	var reasons, commands []string
	for _, gate := range gates[:min(len(gates), listed)] {
		reasons = append(reasons, string(gate.Resource)+" needs an approval: "+gate.Reason)
		commands = append(commands, r.ApproveCommand(gate)+" --execution "+execution.String())
	}
	return schemas.Wait{
		Code: schemas.CodeApprovalRequired, Operator: true,
		Reason: strings.Join(reasons, "; "), Remedy: strings.Join(commands, " && "),
	}
}

// ApproveCommand is the command line that approves the gate.
func (r Request) ApproveCommand(gate Gate) string {
	return "kedge cluster approve " + string(gate.Resource) + " --as ACTOR --config " + shellWord(cmp.Or(r.ConfigDir, r.Storage))
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// Receipt is the approval as workflows and the log see it.
func (a Approval) Receipt() schemas.ClusterApproval {
	return schemas.ClusterApproval{Address: string(a.Resource), Actor: a.ApprovedBy, ID: a.ID}
}

// Event records the approval in the chain of the apply that waits for it, and wakes that.
func (a Approval) Event(execution schemas.ID) schemas.Draft {
	return schemas.Draft{Type: schemas.EventClusterApproved, Key: "approved/" + a.ID, Wake: execution, Data: schemas.MustJSON(a.Receipt())}
}
