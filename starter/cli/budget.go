package cli

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	const aboutPoints = "A running task holds 1,000 points a GPU, 5 a core and 1 a GiB, here or on a peer."
	describeGroup("budget", "limit what each user's jobs may hold")
	register(command{
		name: "budget set", args: "USER", summary: "set a user's budget", connects: true,
		about:   aboutPoints + "\nInteractive work beyond the limit runs in the batch band, where it can be preempted.",
		example: "kedge budget set team-a --limit 16000 --max-priority interactive",
		flags: []urfave.Flag{
			&urfave.Int64Flag{Name: "limit", Usage: "allow so many `POINTS`; 0 means no limit"},
			&urfave.StringFlag{Name: "max-priority", Usage: "refuse jobs above `BAND`"},
		},
		run: runBudgetSet,
	})
	register(command{
		name: "budget list", summary: "list budgets, and what each user holds now", connects: true,
		about: aboutPoints, example: "kedge budget list", run: runBudgetList,
	})
}

const (
	// The scheduler counts thousandths of a point.
	perPoint  = 1000
	maxPoints = 1 << 40
)

func runBudgetSet(in *invocation) error {
	limit, band := in.flags.Int64("limit"), schemas.Band(strings.ToLower(in.flags.String("max-priority")))
	switch err := cmp.Or(job.CheckName("user", in.args[0]), job.CheckBand(cmp.Or(band, schemas.BandProduction))); {
	case err != nil:
		return in.misuse("%v", err)
	case limit < 0 || limit > maxPoints:
		return in.misuse("--limit must be from 0 to %d", int64(maxPoints))
	case !in.flags.IsSet("limit") && band == "":
		return in.misuse("give --limit or --max-priority")
	}
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	err = link.Jobs.SetBudget(in.ctx, in.args[0], func(budget *scheduler.Budget) {
		if budget.MaxBand = cmp.Or(band, budget.MaxBand); in.flags.IsSet("limit") {
			budget.Limit = limit * perPoint
		}
	})
	if err != nil {
		return err
	}
	return runBudgetList(in)
}

type budgetReport struct {
	User        string       `json:"user"`
	Limit       int64        `json:"limit"`
	MaxPriority schemas.Band `json:"max_priority"`
	Spend       float64      `json:"spend"`
	OnPeers     float64      `json:"spend_on_peers"`
}

func runBudgetList(in *invocation) error {
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	budgets, rows := []budgetReport{}, [][]string{}
	err = link.Jobs.ReadScheduler(in.ctx, func(state *scheduler.State) {
		spend, here := state.Spend(), state.SpendOf(func(*scheduler.Job) bool { return true })
		users := slices.AppendSeq(slices.Collect(maps.Keys(spend)), maps.Keys(state.Budgets))
		slices.Sort(users)
		for _, user := range slices.Compact(users) {
			budget := state.Budgets[user]
			budgets = append(budgets, budgetReport{
				User: user, Limit: budget.Limit / perPoint, MaxPriority: cmp.Or(budget.MaxBand, schemas.BandProduction),
				Spend: float64(spend[user]) / perPoint, OnPeers: float64(spend[user]-here[user]) / perPoint,
			})
		}
	})
	if err != nil {
		return err
	}
	for _, b := range budgets {
		limit := "none"
		if b.Limit > 0 {
			limit = strconv.FormatInt(b.Limit, 10)
		}
		rows = append(rows, []string{b.User, limit, string(b.MaxPriority), strconv.FormatFloat(b.Spend, 'f', 1, 64), strconv.FormatFloat(b.OnPeers, 'f', 1, 64)})
	}
	in.report(map[string][]budgetReport{"budgets": budgets}, func() { in.table([]string{"USER", "LIMIT", "MAX PRIORITY", "SPEND", "ON PEERS"}, rows) })
	return nil
}
