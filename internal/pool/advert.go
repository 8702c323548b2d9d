package pool

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"

	"github.com/prometheus/procfs"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/internal/scheduler"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/schemas"
)

// assumedMemory is offered where the system does not say how much it has.
const assumedMemory = 4 << 30

// NewAdvert describes a worker from its settings, and from its machine where they are silent.
func NewAdvert(pool, machine string, s settings.Jobs) (scheduler.Advert, error) {
	advert := scheduler.Advert{Name: cmp.Or(s.WorkerName, fmt.Sprintf("%.100s-%.8s", pool, machine)), Machine: machine, LostAfter: s.LostAfter}
	var problems diag.List
	check := func(flag string, err error) {
		if err != nil {
			problems.Add(diag.Errorf(settings.CodeInvalid, "--%s: %v", flag, err))
		}
	}
	var err error
	var variant string
	capacity := schemas.Resources{MilliCPU: 1000 * int64(runtime.GOMAXPROCS(0)), MemoryBytes: machineMemory()}
	if s.CPU != "" {
		capacity.MilliCPU, err = job.ParseCPU(s.CPU)
		check("cpu", cmp.Or(err, job.CheckResources(capacity)))
	}
	if s.Memory != "" {
		capacity.MemoryBytes, err = job.ParseMemory(s.Memory)
		check("memory", err)
	}
	if s.GPU != "" {
		variant, capacity.GPUs, err = job.ParseGPU(s.GPU)
		check("gpu", err)
	}
	attributes := map[string]string{}
	for _, attribute := range s.Attributes {
		key, value, _ := strings.Cut(attribute, "=")
		attributes[key] = value
		check("attr", job.CheckAttribute(key, value))
	}
	advert.FirstPort, advert.LastPort, err = parsePorts(s.TaskPorts)
	check("task-ports", err)
	check("pool", job.CheckName("pool", pool))
	if s.WorkerName != "" {
		check("worker-name", job.CheckName("worker", s.WorkerName))
	}
	if s.LostAfter < 0 {
		check("lost-after", errors.New("it cannot be negative"))
	}
	advert.Offer = job.NewOffer(pool, advert.Name, attributes, capacity, variant)
	return advert, problems.Err()
}

func parsePorts(text string) (first, last int, err error) {
	from, to, _ := strings.Cut(text, "-")
	first, _ = strconv.Atoi(from)
	last, _ = strconv.Atoi(to)
	if first < 1 || last < first || last > 65535 {
		return 0, 0, fmt.Errorf("%q is not a range of ports such as 20000-29999", text)
	}
	return first, last, nil
}

// machineMemory is the container's limit if there is one, and otherwise the machine's.
func machineMemory() int64 {
	if text, err := os.ReadFile("/sys/fs/cgroup/memory.max"); err == nil {
		if limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
			return limit
		}
	}
	if proc, err := procfs.NewDefaultFS(); err == nil {
		if info, err := proc.Meminfo(); err == nil && info.MemTotalBytes != nil {
			return int64(*info.MemTotalBytes)
		}
	}
	return assumedMemory
}
