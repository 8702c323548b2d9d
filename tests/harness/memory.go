package harness

import (
	"fmt"
	"os"
	"strings"
)

// Memory is how many bytes of the process are resident. It is 0 once the
// process has ended, and on a system without Linux's /proc.
func (p *Process) Memory() int64 { return p.statusBytes("VmRSS") }

// PeakMemory is the most that Memory has been.
func (p *Process) PeakMemory() int64 { return p.statusBytes("VmHWM") }

func (p *Process) statusBytes(name string) (size int64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	_, rest, _ := strings.Cut(string(status), name+":")
	_, _ = fmt.Sscan(rest, &size)
	return size << 10
}
