package workspace

import (
	"cmp"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/kedgeworks/kedge/internal/dag"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

type clusterApplyYAML struct {
	Config   text   `json:"config"`
	Storage  string `json:"storage"`
	Rollback text   `json:"rollback"`
	Actor    string `json:"actor"`
}

type rolloutYAML struct {
	At      diag.Pos
	Fleet   text `json:"fleet"`
	Channel text `json:"channel"`
}

type jobYAML struct {
	At          diag.Pos
	Command     *commandYAML    `json:"command"`
	Env         map[string]text `json:"env"`
	Cluster     text            `json:"cluster"`
	Replicas    *int            `json:"replicas"`
	CPU         text            `json:"cpu"`
	Memory      text            `json:"memory"`
	GPU         text            `json:"gpu"`
	Constraints []text          `json:"constraints"`
	Priority    text            `json:"priority"`
	Gang        bool            `json:"gang"`

	Timeout           *time.Duration `json:"timeout"`
	SchedulingTimeout *time.Duration `json:"scheduling_timeout"`
}

type approvalYAML struct {
	Message text `json:"message"`
}

// maxMessageBytes keeps an approval's message fit for a status line.
const maxMessageBytes = 1000

// setRelease reads the nodes that hand their work to another workflow or to a person.
func (l *loader) setRelease(action *dag.Action, in nodeYAML) {
	switch {
	case in.ClusterApply != nil:
		l.setClusterApply(action, *in.ClusterApply)
	case in.Rollout != nil:
		l.setRollout(action, *in.Rollout)
	case in.Job != nil:
		action.Job = l.job(*in.Job)
		action.Job.Spec.Output = l.output(in.Output)
	default:
		message := in.Approval.or(in.Approval.long.Message)
		if len(message.value) > maxMessageBytes {
			l.invalid(message.at, "shorten it", "the message is longer than %d bytes", maxMessageBytes)
		}
		action.Approval = &dag.Approval{Message: strings.TrimSpace(message.value), Timeout: l.duration(in.At, "timeout", in.Timeout, 0)}
		if in.MaxRetries != nil || strings.EqualFold(in.OnError.value, "Retry") {
			l.invalid(in.At, "remove it; to ask again, use kedge resume", "approval %q cannot be retried", in.ID)
		}
	}
}

func (l *loader) setRollout(action *dag.Action, in rolloutYAML) {
	l.require(in.At, "channel", in.Channel)
	before := len(l.problems)
	fleet := l.workspacePath(in.At, "fleet", in.Fleet)
	signature := fleet + ".sig"
	if _, err := os.Stat(filepath.Join(l.absolute, signature)); err != nil && len(l.problems) == before {
		l.problems.Add(in.Fleet.at.Warnf("unsigned_manifest", "there is no %s, so the rollout will fail", filepath.Join(l.dir, signature)).
			WithRemedy("name the file that `kedge fleet sign` wrote"))
	}
	action.Rollout, action.Files = &dag.Rollout{Fleet: fleet, Channel: in.Channel.value}, []string{fleet, signature}
}

func (l *loader) setClusterApply(action *dag.Action, in orText[clusterApplyYAML]) {
	config, rollback := l.workspacePath(in.at, "config", in.or(in.long.Config)), in.long.Rollback
	if revision, err := strconv.Atoi(rollback.value); rollback.given() && (err != nil || revision < 1) && !strings.EqualFold(rollback.value, "previous") {
		l.invalid(rollback.at, "write previous, or a revision's number", "rollback cannot be %.60q", rollback.value)
	}
	action.ClusterApply = &dag.ClusterApply{Config: config, Storage: in.long.Storage, Rollback: strings.ToLower(rollback.value), Actor: in.long.Actor}
	action.Files = []string{config}
}

// workspacePath checks a path that will be read from the snapshot.
func (l *loader) workspacePath(at diag.Pos, key string, in text) string {
	if !l.require(at, key, in) {
		return ""
	}
	if !filepath.IsLocal(in.value) {
		l.invalid(in.at, "write a path inside it, relative to its root", "%s %q is outside the workspace", key, in.value)
	} else if _, err := os.Stat(filepath.Join(l.absolute, in.value)); err != nil {
		l.problems.Add(in.at.Errorf("file_not_found", "there is no %s", filepath.Join(l.dir, in.value)).
			WithRemedy("create it before the run: it is read from the snapshot"))
	}
	return path.Clean(in.value)
}

func (l *loader) job(in jobYAML) *dag.Job {
	parsed := dag.Action{Command: &schemas.Command{}}
	if in.Command == nil {
		l.require(in.At, "command", text{})
		return &dag.Job{}
	}
	l.setCommand(&parsed, *in.Command)
	l.problems.Add(dag.CheckScript(parsed.Script))
	for _, name := range slices.Sorted(maps.Keys(in.Env)) {
		setVariable(parsed.Command, name, in.Env[name].value)
	}
	spec := job.NewSpec(parsed.Command.Argv...)
	spec.Env, spec.Gang = parsed.Command.Env, in.Gang
	spec.Replicas = *cmp.Or(in.Replicas, &spec.Replicas)
	spec.Priority = schemas.Band(cmp.Or(strings.ToLower(in.Priority.value), string(spec.Priority)))
	spec.TimeoutMS = l.duration(in.At, "timeout", in.Timeout, 0).Milliseconds()
	spec.SchedulingTimeoutMS = l.duration(in.At, "scheduling_timeout", in.SchedulingTimeout, 0).Milliseconds()
	before := len(l.problems)
	l.setDemand(&spec.Demand, in)
	if err := job.CheckSpec(spec); err != nil && len(l.problems) == before {
		l.invalid(in.At, "see docs/jobs.md", "%s", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return &dag.Job{Spec: spec, Cluster: in.Cluster.value}
}

func (l *loader) setDemand(demand *schemas.Demand, in jobYAML) {
	var err error
	check := func(field text) {
		if err != nil {
			l.invalid(field.at, "correct it", "%v", err)
		}
	}
	if in.CPU.given() {
		demand.Resources.MilliCPU, err = job.ParseCPU(in.CPU.value)
		check(in.CPU)
	}
	if in.Memory.given() {
		demand.Resources.MemoryBytes, err = job.ParseMemory(in.Memory.value)
		check(in.Memory)
	}
	if in.GPU.given() {
		demand.GPUVariant, demand.Resources.GPUs, err = job.ParseGPU(in.GPU.value)
		check(in.GPU)
	}
	for _, written := range in.Constraints {
		var constraint schemas.Constraint
		constraint, err = job.ParseConstraint(written.value)
		check(written)
		demand.Constraints = append(demand.Constraints, constraint)
	}
}
