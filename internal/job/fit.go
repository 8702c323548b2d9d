package job

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/schemas"
)

// Attributes that every worker derives from its pool and its devices.
const (
	AttrPool          = "pool"
	AttrWorker        = "worker"
	AttrDeviceType    = "device-type"
	AttrDeviceVariant = "device-variant"
)

// Offer is all that a backend says about one worker.
type Offer struct {
	Attributes map[string]string `json:"attributes"`
	Capacity   schemas.Resources `json:"capacity"`
}

// NewOffer adds the derived attributes, so that a pool with none of its own
// can still be chosen by its devices.
func NewOffer(pool, worker string, attributes map[string]string, capacity schemas.Resources, gpuVariant string) Offer {
	all := map[string]string{AttrDeviceType: "cpu"}
	if capacity.GPUs > 0 {
		all[AttrDeviceType] = "gpu"
	}
	if gpuVariant != "" {
		all[AttrDeviceVariant] = gpuVariant
	}
	maps.Copy(all, attributes)
	all[AttrPool], all[AttrWorker] = pool, worker
	return Offer{Attributes: all, Capacity: capacity}
}

// Suits reports whether the worker, if idle, could run one replica.
func (o Offer) Suits(d schemas.Demand) bool {
	if d.GPUVariant != "" && !strings.EqualFold(o.Attributes[AttrDeviceVariant], d.GPUVariant) {
		return false
	}
	if d.GangBy != "" && o.Attributes[d.GangBy] == "" {
		return false
	}
	broken := func(c schemas.Constraint) bool { return !holds(c, o.Attributes) }
	return Slots(o.Capacity, d.Resources) > 0 && !slices.ContainsFunc(d.Constraints, broken)
}

// Group names the workers that a gang may span together with this one.
func (o Offer) Group(d schemas.Demand) string { return o.Attributes[d.GangBy] }

// Slots is how many times need fits into have, up to [MaxActiveTasks].
func Slots(have, need schemas.Resources) int {
	n := int64(MaxActiveTasks)
	for _, r := range [...][2]int64{{have.MilliCPU, need.MilliCPU}, {have.MemoryBytes, need.MemoryBytes}, {have.GPUs, need.GPUs}} {
		if r[1] > 0 {
			n = min(n, r[0]/r[1])
		}
	}
	return int(max(n, 0))
}

// Add returns a + times×b.
func Add(a, b schemas.Resources, times int) schemas.Resources {
	n := int64(times)
	return schemas.Resources{MilliCPU: a.MilliCPU + n*b.MilliCPU, MemoryBytes: a.MemoryBytes + n*b.MemoryBytes, GPUs: a.GPUs + n*b.GPUs}
}

// Width is how many replicas the workers could run at once if they were idle.
// It is 0 for a job that could never fit, such as a gang that is too large.
func Width(d schemas.Demand, offers []Offer) int {
	groups, widest := map[string]int{}, 0
	for _, o := range offers {
		if o.Suits(d) {
			groups[o.Group(d)] += Slots(o.Capacity, d.Resources)
			widest = max(widest, groups[o.Group(d)])
		}
	}
	if d.Gang && widest < d.Replicas {
		return 0
	}
	return min(widest, d.Replicas, MaxActiveTasks)
}

// Shape says in words what a job needs. Jobs of one shape fit the same places.
func Shape(d schemas.Demand) string {
	text := FormatResources(d.Resources, d.GPUVariant)
	for _, c := range d.Constraints {
		text += ", " + FormatConstraint(c)
	}
	if d.Gang {
		text = fmt.Sprintf("a gang of %d × (%s)", d.Replicas, text)
	}
	if d.GangBy != "" {
		text += " in one " + d.GangBy
	}
	return text
}

// Cost is what one replica counts against a budget while it holds its place,
// in thousandths of a point: 1,000 points a GPU, 5 a core and 1 a GiB.
func Cost(r schemas.Resources) int64 {
	return 1000*1000*r.GPUs + 5*r.MilliCPU + r.MemoryBytes*1000>>30
}
