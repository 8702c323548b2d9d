package cli

import (
	"slices"
	"strings"
	"time"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/doctor"
	"github.com/kedgeworks/kedge/internal/stack"
)

func init() {
	register(command{
		name: "doctor", summary: "check each thing that Kedge depends on, and name the remedies", connects: true,
		about:   "It exits 1 if a check fails. A warning alone leaves the exit code 0.",
		example: "kedge doctor --nats-monitor nats-0:8222,nats-1:8222,nats-2:8222",
		flags: []urfave.Flag{&urfave.StringSliceFlag{
			Name: "nats-monitor", EnvVars: []string{"KEDGE_NATS_MONITOR"}, Usage: "ask the NATS monitoring port at `HOST:PORT` whether its server syncs to disk",
		}},
		run: runDoctor,
	})
}

func runDoctor(in *invocation) error {
	type finding struct {
		stack.Check
		Status string `json:"status"`
	}
	var findings []finding
	var rows [][]string
	var problems diag.List
	for _, check := range in.examine() {
		status := "ok"
		if len(check.Problems) > 0 {
			status, check.Detail = "warning", check.Problems[0].Message
		}
		if check.Problems.Err() != nil {
			status = "failed"
		}
		findings, rows = append(findings, finding{check, status}), append(rows, []string{status, check.Name, check.Detail})
		problems = append(problems, check.Problems...)
	}
	if err := in.ctx.Err(); err != nil {
		return err
	}
	in.report(struct {
		Checks []finding `json:"checks"`
	}{findings}, func() { in.table(nil, rows) })
	if problems.Err() == nil {
		in.warn(problems...)
	}
	return problems.Err()
}

func (in *invocation) examine() []stack.Check {
	s, err := in.openPromptly()
	if err != nil {
		checks := []stack.Check{{Name: "jetstream", Problems: diag.From(err)}}
		if in.settings.TemporalAddress == "" {
			return checks
		}
		in.stack = &stack.Stack{Settings: in.settings, Logger: in.logger()}
		return append(checks, doctor.Temporal(in.ctx, in.stack)...)
	}
	monitors := strings.FieldsFunc(strings.Join(in.flags.StringSlice("nats-monitor"), ","), func(r rune) bool { return r == ',' || r == ' ' })
	temporal := doctor.Temporal(in.ctx, s) // first, since it tells whether the stack is embedded
	return slices.Concat(doctor.JetStream(in.ctx, s, monitors), temporal, in.host.Examine(in.ctx, s))
}

// openPromptly does not sit out an outage of JetStream, as other commands do.
func (in *invocation) openPromptly() (*stack.Stack, error) {
	defer in.within(30 * time.Second)()
	s, err := in.open(needLog)
	if err != nil && !diag.Holds(err) {
		err = diag.Errorf("jetstream_unavailable", "JetStream does not answer: %v", err).
			WithRemedy("enable JetStream on the servers and for this account, and see that most servers of a cluster are up")
	}
	return s, err
}
