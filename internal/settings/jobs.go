package settings

import "time"

// Jobs say what a worker offers to jobs.
type Jobs struct {
	WorkerName string        `flag:"worker-name" for:"worker" usage:"be known to the scheduler as 'NAME' (default: the pool and the machine's id)"`
	Attributes []string      `flag:"attr" for:"worker" usage:"advertise 'KEY=VALUE', for jobs' constraints"`
	CPU        string        `flag:"cpu" for:"worker" usage:"offer jobs so many 'CORES' (default: the machine's)"`
	Memory     string        `flag:"memory" for:"worker" usage:"offer jobs 'SIZE' of memory (default: the machine's)"`
	GPU        string        `flag:"gpu" for:"worker" usage:"offer jobs the 'DEVICES', such as H100x8"`
	TaskPorts  string        `flag:"task-ports" for:"worker" default:"20000-29999" usage:"give tasks ports from 'RANGE'"`
	LostAfter  time.Duration `flag:"lost-after" for:"worker" usage:"if this worker is silent for 'TIME', take its tasks for dead (default: only an operator may)"`
}

// DescribesWorker reports whether the worker was told anything about what it offers.
func (j Jobs) DescribesWorker() bool { return len(j.Attributes) > 0 || j.CPU+j.Memory+j.GPU != "" }
