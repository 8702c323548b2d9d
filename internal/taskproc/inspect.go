// Package taskproc looks into a task that runs on this machine: it lists and
// samples its processes, and runs a command beside them.
//
// A task's processes are the ones whose environment holds its marker, which
// finds those that have left its process group too. It needs Linux's /proc.
package taskproc

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/procfs"

	"github.com/kedgeworks/kedge/schemas"
)

const (
	sampleInterval   = 50 * time.Millisecond
	maxCommandLength = 200
	maxProcesses     = 1000
)

var stateNames = map[string]string{"R": "running", "S": "sleeping", "D": "disk", "T": "stopped", "t": "stopped", "Z": "zombie"}

// A Marker is a NAME=value that only one attempt's processes carry.
type Marker string

func (m Marker) processes() ([]procfs.Proc, error) {
	all, err := procfs.AllProcs()
	if err != nil {
		return nil, fmt.Errorf("list processes: %w", err)
	}
	marked := slices.DeleteFunc(all, func(p procfs.Proc) bool {
		env, err := p.Environ() // fails for another user's process, and for one that has gone
		return err != nil || !slices.Contains(env, string(m))
	})
	slices.SortFunc(marked, func(a, b procfs.Proc) int { return cmp.Compare(a.PID, b.PID) })
	return marked[:min(len(marked), maxProcesses)], nil
}

// Status lists the task's processes.
func (m Marker) Status() ([]schemas.TaskProcess, error) {
	processes, err := m.processes()
	var list []schemas.TaskProcess
	for _, p := range processes {
		stat, err := p.Stat()
		if err != nil {
			continue // it has just exited
		}
		argv, _ := p.CmdLine()
		io, _ := p.IO() // not every kernel counts it
		command := cmp.Or(strings.Join(argv, " "), stat.Comm)
		list = append(list, schemas.TaskProcess{
			PID: p.PID, Command: command[:min(len(command), maxCommandLength)], State: cmp.Or(stateNames[stat.State], stat.State),
			Threads: stat.NumThreads, RSSBytes: int64(stat.ResidentMemory()), CPUSeconds: stat.CPUTime(),
			ReadBytes: int64(io.RChar), WriteBytes: int64(io.WChar),
		})
	}
	return list, err
}

// Profile samples the task's processes for a span, and lists them busiest first.
func (m Marker) Profile(ctx context.Context, span time.Duration) ([]schemas.TaskProcess, error) {
	before, seen := map[int]schemas.TaskProcess{}, map[int]schemas.TaskProcess{}
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for first, end := true, time.Now().Add(span); first || time.Now().Before(end); first = false {
		sample, err := m.Status()
		if err != nil {
			return nil, err
		}
		for _, p := range sample {
			if first {
				before[p.PID] = p
			}
			seen[p.PID] = accumulate(seen[p.PID], before[p.PID], p)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	busiest := slices.SortedFunc(maps.Values(seen), func(a, b schemas.TaskProcess) int {
		return cmp.Or(cmp.Compare(b.CPUSeconds, a.CPUSeconds), cmp.Compare(a.PID, b.PID))
	})
	return busiest[:min(len(busiest), maxProcesses)], nil
}

func accumulate(sofar, before, now schemas.TaskProcess) schemas.TaskProcess {
	now.CPUSeconds -= before.CPUSeconds
	now.ReadBytes -= before.ReadBytes
	now.WriteBytes -= before.WriteBytes
	now.RSSBytes = max(now.RSSBytes, sofar.RSSBytes)
	now.Samples = map[string]int{}
	maps.Copy(now.Samples, sofar.Samples)
	now.Samples[now.State]++
	return now
}
