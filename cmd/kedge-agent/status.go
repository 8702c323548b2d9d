package main

import (
	"encoding/json"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/terminal"
)

func statusCommand() *cli.Command {
	return &cli.Command{
		Name: "status", Usage: "show this host's latest dispatch, without asking the control plane",
		Description: "Example:\n  kedge-agent status --json",
		Flags:       []cli.Flag{stateDirSetting(), &cli.BoolFlag{Name: "json", Usage: "print one JSON object", DisableDefaultText: true}},
		Action:      status,
	}
}

func status(c *cli.Context) error {
	state, err := readState(c.String("state-dir"))
	if c.Bool("json") {
		_ = json.NewEncoder(c.App.Writer).Encode(struct { // nobody is left to tell of a closed output
			OK          bool          `json:"ok"`
			Diagnostics diag.List     `json:"diagnostics"`
			Record      *agent.Record `json:"record"`
			Unsent      int           `json:"unsent_events"`
		}{err == nil, append(diag.List{}, diag.From(err)...), state.Record, len(state.Outbox)})
	} else if err == nil {
		terminal.Table(c.App.Writer, nil, describe(state))
	}
	return err
}

func readState(dir string) (agent.State, error) {
	if _, err := os.Stat(dir); err != nil {
		return agent.State{}, diag.Errorf("no_agent_state", "%v", err).WithRemedy("give the --state-dir that the agent runs with")
	}
	return agent.ReadState(dir)
}

func describe(state agent.State) (rows [][]string) {
	add := func(label, value string) {
		if value != "" {
			rows = append(rows, []string{label, value})
		}
	}
	if r := state.Record; r == nil {
		add("state", "has taken no dispatch")
	} else {
		add("rollout", r.RolloutID)
		add("state", string(r.Host.State))
		add("reason", r.Host.Reason)
		add("target", r.Host.Target)
		add("prior", r.Host.Prior)
		for _, probe := range r.Host.Probes {
			add("probe "+probe.Name, strings.TrimSpace(string(probe.Mode)+" "+string(probe.Status)+" "+probe.Reason))
		}
	}
	add("unsent events", strconv.Itoa(len(state.Outbox)))
	return rows
}
