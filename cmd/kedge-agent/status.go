package main

import (
	"cmp"
	"encoding/json"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/rollout"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show this host's latest dispatch, without asking the control plane",
		Description: "Example:\n  kedge-agent status --json",
		Flags:       []cli.Flag{stateDirSetting(), &cli.BoolFlag{Name: "json", Usage: "print one JSON object", DisableDefaultText: true}},
		Action:      status,
	}
}

// report is the output of --json. It has the control plane's names for the same
// things, and is not the state file, whose form may change.
type report struct {
	OK          bool              `json:"ok"`
	Diagnostics diag.List         `json:"diagnostics"`
	RolloutID   string            `json:"rollout_id,omitempty"`
	State       schemas.HostState `json:"state,omitempty"`
	Reason      string            `json:"reason,omitempty"`
	Target      string            `json:"target_closure,omitempty"`
	Current     string            `json:"current_closure,omitempty"`
	Prior       string            `json:"prior_closure,omitempty"`
	Probes      []rollout.Probe   `json:"probes,omitempty"`
	Unsent      int               `json:"unsent_events"`
}

func status(c *cli.Context) error {
	state, err := readState(c.String("state-dir"))
	r := report{OK: err == nil, Diagnostics: append(diag.List{}, diag.From(err)...), Unsent: len(state.Outbox)}
	if state.Record != nil {
		host := state.Record.Host
		r.RolloutID, r.State, r.Reason, r.Probes = state.Record.RolloutID, host.State, host.Reason, host.Probes
		r.Target, r.Current, r.Prior = host.Target, host.Current, host.Prior
	}
	if c.Bool("json") {
		_ = json.NewEncoder(c.App.Writer).Encode(r) // nobody is left to tell of a closed output
	} else if err == nil {
		terminal.Table(c.App.Writer, nil, r.rows())
	}
	return err
}

func readState(dir string) (agent.State, error) {
	if _, err := os.Stat(dir); err != nil {
		return agent.State{}, diag.Errorf("no_agent_state", "%v", err).WithRemedy("give the --state-dir that the agent runs with")
	}
	return agent.ReadState(dir)
}

func (r report) rows() [][]string {
	rows := [][]string{
		{"rollout", r.RolloutID}, {"state", cmp.Or(string(r.State), "has taken no dispatch")}, {"reason", r.Reason},
		{"target", r.Target}, {"current", r.Current}, {"prior", r.Prior},
	}
	for _, probe := range r.Probes {
		rows = append(rows, []string{"probe " + probe.Name, strings.TrimSpace(string(probe.Mode) + " " + string(probe.Status) + " " + probe.Reason)})
	}
	rows = append(rows, []string{"unsent events", strconv.Itoa(r.Unsent)})
	return slices.DeleteFunc(rows, func(row []string) bool { return row[1] == "" })
}
