package job

import (
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// Limits on one job.
const (
	MaxReplicas = 10_000
	// MaxActiveTasks is how many tasks of one job run at once, and so the
	// largest gang. Temporal allows a workflow 2,000 pending activities.
	MaxActiveTasks = 1_000

	maxCommandBytes = 256 << 10
	maxListLength   = 64
	maxRetries      = 10_000
	maxTimeoutMS    = 10 * 365 * 24 * 3600 * 1000
)

var variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]{0,127}$`)

// Bands lists the priorities, highest first.
var Bands = [...]schemas.Band{schemas.BandProduction, schemas.BandInteractive, schemas.BandBatch}

// Rank is a band's place in [Bands], or -1.
func Rank(band schemas.Band) int { return slices.Index(Bands[:], band) }

// NewSpec returns the default job for a command.
func NewSpec(command ...string) schemas.JobSpec {
	return schemas.JobSpec{
		Version: schemas.JobSpecVersion,
		Command: command,
		Demand: schemas.Demand{
			Replicas:       1,
			Resources:      schemas.Resources{MilliCPU: 100, MemoryBytes: 128 << 20},
			Priority:       schemas.BandInteractive,
			MaxPreemptions: 100,
		},
	}
}

// CheckSpec checks a spec from a user or a peer.
func CheckSpec(spec schemas.JobSpec) error {
	if spec.Version != schemas.JobSpecVersion {
		return fmt.Errorf("the job spec has version %d, and this Kedge reads version %d", spec.Version, schemas.JobSpecVersion)
	}
	if len(spec.Command) == 0 || spec.Command[0] == "" {
		return errors.New("the job has no command")
	}
	text := strings.Join(spec.Command, " ")
	for _, name := range slices.Sorted(maps.Keys(spec.Env)) {
		if !variableName.MatchString(name) {
			return fmt.Errorf("%q is not the name of an environment variable", name)
		}
		text += name + spec.Env[name]
		if len(text) > maxCommandBytes {
			break
		}
	}
	if len(text) > maxCommandBytes {
		return fmt.Errorf("the command and its environment exceed %s", FormatBytes(maxCommandBytes))
	}
	if strings.ContainsRune(text, 0) {
		return errors.New("the command or its environment holds a NUL byte")
	}
	if !slices.Contains([]schemas.Format{"", schemas.FormatText, schemas.FormatJSON, schemas.FormatJSONL}, spec.Output) {
		return fmt.Errorf("output %q is not text, json or jsonl", spec.Output)
	}
	if err := checkRange("the timeout in milliseconds", spec.TimeoutMS, 0, maxTimeoutMS); err != nil {
		return err
	}
	return checkDemand(spec.Demand)
}

func checkDemand(d schemas.Demand) error {
	replicas := int64(MaxReplicas)
	if d.Gang {
		replicas = MaxActiveTasks
	}
	problems := []error{
		checkRange("replicas", int64(d.Replicas), 1, replicas),
		CheckResources(d.Resources),
		checkRange("max retries", int64(d.MaxRetries), 0, maxRetries),
		checkRange("max preemptions", int64(d.MaxPreemptions), 0, maxRetries),
		checkRange("the scheduling timeout in milliseconds", d.SchedulingTimeoutMS, 0, maxTimeoutMS),
		checkRange("the number of constraints", int64(len(d.Constraints)), 0, maxListLength),
		checkRange("the number of ports", int64(len(d.Ports)), 0, maxListLength),
		CheckBand(d.Priority),
		checkPorts(d.Ports),
	}
	if d.GangBy != "" {
		problems = append(problems, checkKey(d.GangBy))
	}
	if d.GPUVariant != "" {
		problems = append(problems, CheckName("GPU variant", d.GPUVariant))
	}
	for _, c := range d.Constraints {
		problems = append(problems, checkConstraint(c))
	}
	return errors.Join(problems...)
}

// CheckResources checks a request or a worker's capacity.
func CheckResources(r schemas.Resources) error {
	return errors.Join(
		checkRange("cpu in millicores", r.MilliCPU, 1, maxMilliCPU),
		checkRange("memory in bytes", r.MemoryBytes, 0, maxMemory),
		checkRange("GPUs", r.GPUs, 0, maxGPUs),
	)
}

// CheckBand checks the name of a priority.
func CheckBand(band schemas.Band) error {
	if Rank(band) < 0 {
		return fmt.Errorf("priority %q is not production, interactive or batch", band)
	}
	return nil
}

func checkPorts(names []string) error {
	seen := map[string]bool{}
	for _, name := range names {
		if !variableName.MatchString(name) {
			return fmt.Errorf("port %q must be a name such as http: Kedge chooses the number", name)
		}
		if seen[strings.ToUpper(name)] {
			return fmt.Errorf("port %q is named twice", name)
		}
		seen[strings.ToUpper(name)] = true
	}
	return nil
}

func checkRange(what string, n, low, high int64) error {
	if n < low || n > high {
		return fmt.Errorf("%s must be from %d to %d, not %d", what, low, high, n)
	}
	return nil
}
