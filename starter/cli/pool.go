package cli

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/jobstore"
	"github.com/kedgeworks/kedge/internal/pool"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	describeGroup("pool", "see and steer the workers that run jobs")
	register(command{
		name: "pool list", summary: "list the workers, what they offer and what their tasks hold", connects: true,
		example: "kedge pool list", run: runPoolList,
	})
	for _, verb := range []struct {
		name, summary string
		mode          scheduler.Mode
	}{
		{"cordon", "place no new tasks on a worker or a pool", scheduler.Cordoned},
		{"drain", "cordon a worker or a pool, and move its tasks elsewhere", scheduler.Draining},
		{"uncordon", "let a cordoned or drained worker or pool take tasks again", scheduler.Open},
	} {
		register(command{
			name: "pool " + verb.name, args: "NAME", summary: verb.summary, connects: true,
			about: "NAME is a worker's or a pool's. The order outlasts a worker's restart.", example: "kedge pool " + verb.name + " gpu",
			run: func(in *invocation) error { return in.setWorkerMode(verb.mode) },
		})
	}
	register(command{
		name: "pool remove", args: "NAME", summary: "declare that a worker which does not answer is gone for good", connects: true,
		about:   "Its tasks are run again elsewhere, so be sure that they no longer run. NAME may also be a pool's.",
		example: "kedge pool remove gpu-3f9a1c2e", run: runPoolRemove,
	})
}

type workerReport struct {
	Name       string            `json:"name"`
	Pool       string            `json:"pool"`
	Condition  string            `json:"condition"`
	Attributes map[string]string `json:"attributes"`
	Capacity   schemas.Resources `json:"capacity"`
	Held       schemas.Resources `json:"held"`
	Tasks      int               `json:"tasks"`
}

func runPoolList(in *invocation) error {
	link, err := in.jobs(needLog)
	if err != nil {
		return err
	}
	return in.reportWorkers(link.Jobs, func(string) bool { return true })
}

func (in *invocation) reportWorkers(jobs *jobstore.Store, chosen func(name string) bool) error {
	var loads []scheduler.Load
	if err := jobs.ReadScheduler(in.ctx, func(state *scheduler.State) { loads = state.Loads() }); err != nil {
		return err
	}
	workers, rows := []workerReport{}, [][]string{}
	for _, load := range loads {
		if !chosen(load.Name) {
			continue
		}
		w := workerReport{Name: load.Name, Pool: load.Attributes[job.AttrPool], Condition: load.Condition(), Attributes: load.Attributes, Capacity: load.Capacity, Tasks: load.Tasks}
		for _, held := range load.Held {
			w.Held = job.Add(w.Held, held, 1)
		}
		var attributes []string
		for _, key := range slices.Sorted(maps.Keys(w.Attributes)) {
			if !slices.Contains([]string{job.AttrPool, job.AttrWorker, job.AttrDeviceType, job.AttrDeviceVariant}, key) {
				attributes = append(attributes, key+"="+w.Attributes[key])
			}
		}
		variant := w.Attributes[job.AttrDeviceVariant]
		workers = append(workers, w)
		rows = append(rows, []string{
			w.Name, w.Pool, w.Condition, strconv.Itoa(w.Tasks), job.FormatResources(w.Capacity, variant), job.FormatResources(w.Held, variant), strings.Join(attributes, " "),
		})
	}
	in.report(map[string][]workerReport{"workers": workers}, func() {
		in.table([]string{"WORKER", "POOL", "CONDITION", "TASKS", "OFFERS", "HELD", "ATTRIBUTES"}, rows)
	})
	return nil
}

// selectWorkers returns the names of the workers that the first argument stands for.
func (in *invocation) selectWorkers() (jobs *jobstore.Store, names []string, err error) {
	link, err := in.jobs(needLog)
	if err != nil {
		return nil, nil, err
	}
	err = link.Jobs.ReadScheduler(in.ctx, func(state *scheduler.State) {
		for _, w := range state.Select(in.args[0]) {
			names = append(names, w.Name)
		}
	})
	if err == nil && len(names) == 0 {
		err = diag.Errorf("worker_not_found", "no worker or pool is named %q", in.args[0]).WithRemedy("`kedge pool list` shows them")
	}
	return link.Jobs, names, err
}

func (in *invocation) setWorkerMode(mode scheduler.Mode) error {
	jobs, names, err := in.selectWorkers()
	if err != nil {
		return err
	}
	err = jobs.Schedule(in.ctx, func(state *scheduler.State) (changes []scheduler.Change) {
		for _, w := range state.Select(in.args[0]) {
			changes = append(changes, state.SetMode(w, mode)...)
		}
		return changes
	})
	if err != nil {
		return err
	}
	return in.reportWorkers(jobs, func(name string) bool { return slices.Contains(names, name) })
}

func runPoolRemove(in *invocation) error {
	jobs, names, err := in.selectWorkers()
	if err != nil {
		return err
	}
	var changes []scheduler.Change
	for _, name := range names {
		if pool.Answers(in.ctx, in.stack.Streams.NATS, name) {
			return diag.Errorf("worker_alive", "worker %s still answers", name).WithRemedy("run `kedge pool drain %s`, and stop it first", name)
		}
		changes = append(changes, scheduler.Change{RemoveWorker: name})
	}
	if err := jobs.Schedule(in.ctx, func(*scheduler.State) []scheduler.Change { return changes }); err != nil {
		return err
	}
	in.report(map[string][]string{"removed": names}, func() { in.say("removed %s", strings.Join(names, ", ")) })
	return nil
}
