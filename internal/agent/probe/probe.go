// Package probe reads the health checks that a release ships, and runs them.
package probe

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
	"github.com/kedgeworks/kedge/schemas"
)

// FileName is the name of the file that declares a release's probes.
const FileName = "health-checks.json"

const (
	maxProbes  = 256
	maxName    = 128
	maxSeconds = 24 * 3600
)

var kinds = []string{"http", "tcp", "exec", "evidence"}

// Probe is one health check, in nixfleet's format.
type Probe struct {
	Name string   `json:"-"`
	At   diag.Pos `json:"-"`

	Kind            string            `json:"kind"`
	Mode            schemas.ProbeMode `json:"mode"`
	IntervalSeconds int               `json:"intervalSeconds"`
	TimeoutSecs     int               `json:"timeoutSecs"`
	RunOnce         bool              `json:"runOnce"`

	URL          string `json:"url"`
	ExpectStatus int    `json:"expectStatus"`

	Host               string `json:"host"`
	Port               string `json:"port"`
	ConnectTimeoutSecs int    `json:"connectTimeoutSecs"`

	Command []string `json:"command"`

	Framework        string              `json:"framework"`
	EvidencePath     string              `json:"evidencePath"`
	ControlOverrides map[string]Override `json:"controlOverrides"`
}

// Override changes the mode of one control of an evidence probe.
type Override struct {
	Mode   schemas.ProbeMode `json:"mode"`
	Reason string            `json:"reason"`
}

// Load reads a probe file, sorted by name. No file means no probes; a file
// that cannot be understood is an error, never an empty list.
func Load(path string) ([]Probe, error) {
	return load(path, func(schemas.Diagnostic) bool { return false })
}

// LoadGenerated is Load for a file that another tool wrote, whose unknown keys are passed over.
func LoadGenerated(path string) ([]Probe, error) {
	return load(path, func(d schemas.Diagnostic) bool { return d.Code == "unknown_key" })
}

func load(path string, harmless func(schemas.Diagnostic) bool) ([]Probe, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var byName map[string]Probe
	if err := slices.DeleteFunc(diag.From(userfile.Load(path, &byName)), harmless).Err(); err != nil {
		return nil, err
	}
	if byName == nil || len(byName) > maxProbes {
		return nil, diag.Pos{Path: path}.Errorf("probe_invalid", "the file must map up to %d names to probes", maxProbes).
			WithRemedy("write {} for none")
	}
	probes := make([]Probe, 0, len(byName))
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		p := byName[name]
		p.Name, p.Mode, p.At.Path = name, cmp.Or(p.Mode, schemas.ProbeEnforce), path
		if name == "" || max(len(name), len(p.Kind), len(p.Mode)) > maxName {
			return nil, p.At.Errorf("probe_invalid", "a probe's name, kind and mode have 1 to %d bytes each", maxName)
		}
		probes = append(probes, p)
	}
	return probes, nil
}

// Check finds, before a release ships, what would make the probe fail on every host.
func (p Probe) Check() error {
	var problems diag.List
	need := func(ok bool, what, remedy string) {
		if !ok {
			problems.Add(p.At.Errorf("probe_invalid", "probe %q needs %s", p.Name, what).WithRemedy("%s", remedy))
		}
	}
	modes := []string{string(schemas.ProbeEnforce), string(schemas.ProbeObserve), string(schemas.ProbeDisabled)}
	need(slices.Contains(kinds, p.Kind), "a known kind", diag.Suggest(p.Kind, kinds))
	need(slices.Contains(modes, string(p.Mode)), "a known mode", diag.Suggest(string(p.Mode), modes))
	need(p.Kind != "http" || p.URL != "", "a url", `add "url": "http://127.0.0.1:8080/health"`)
	need(p.Kind != "tcp" || p.Port != "", "a port", `add "port": 5432`)
	need(p.Kind != "exec" || len(p.Command) > 0, "a command", `add "command": ["./check"]`)
	need(p.Kind != "evidence" || p.EvidencePath != "", "an evidencePath", "name the file that holds the evidence")
	times := []int{p.IntervalSeconds, p.TimeoutSecs, p.ConnectTimeoutSecs}
	need(slices.Min(times) >= 0 && slices.Max(times) <= maxSeconds, "times of at most a day", "give them in seconds")
	return problems.Err()
}

// Declared is what the control plane is told of the probe.
func (p Probe) Declared() schemas.DeclaredProbe {
	return schemas.DeclaredProbe{Name: p.Name, Kind: p.Kind, Mode: p.Mode}
}

func secondsOr(n, fallback int) time.Duration {
	if n <= 0 {
		n = fallback
	}
	return time.Duration(min(n, maxSeconds)) * time.Second
}
