package job

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

func TestResolve(t *testing.T) {
	for name, want := range map[string]ID{"train": "/ops/train", "/deploy/a/b": "/deploy/a/b", "2026": "/ops/2026", "a/b": "/ops/a/b"} {
		got, err := Resolve("/ops", name)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, name := range []string{"", "/", "/ops", "/ops/", "a//b", "..", "a b", "a/7", "*", "a>", "é", "a\n", strings.Repeat("x", 129)} {
		_, err := Resolve("/ops", name)
		require.Error(t, err, "%q", name)
	}
}

func TestResolveTask(t *testing.T) {
	for name, want := range map[string]TaskID{
		"train": {"/ops/train", 0}, "train/3": {"/ops/train", 3}, "/ops/7": {"/ops/7", 0}, "/ops/a/b/12": {"/ops/a/b", 12},
	} {
		got, err := ResolveTask("/ops", name)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestAJobContainsOnlyTrueDescendants(t *testing.T) {
	require.True(t, ID("/ops/run1").Contains("/ops/run1/eval"))
	require.False(t, ID("/ops/run1").Contains("/ops/run1-lp"))
	require.Equal(t, ID("/ops/run1"), ID("/ops/run1/a/b").Root())
}

func TestQuantities(t *testing.T) {
	for text, want := range map[string]int64{"2": 2000, "0.5": 500, ".1": 100, "250m": 250} {
		got, err := ParseCPU(text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for text, want := range map[string]int64{"512MiB": 512 << 20, "1.5g": 3 << 29, "4 GB": 4 << 30, "100": 100} {
		got, err := ParseMemory(text)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	for _, text := range []string{"", "-1", "1e99", "NaN", "lots", "99999999999999999999"} {
		_, cpu := ParseCPU(text)
		_, memory := ParseMemory(text)
		require.True(t, cpu != nil && memory != nil, text)
	}
}

func TestParseGPU(t *testing.T) {
	type gpu struct {
		variant string
		count   int64
	}
	for text, want := range map[string]gpu{
		"H100x8": {"h100", 8}, "A100": {"a100", 1}, "2": {"", 2}, "autox4": {"", 4}, "RTX4090": {"rtx4090", 1}, "RTX4090x2": {"rtx4090", 2},
		"MI300X": {"mi300x", 1}, "mi300xx8": {"mi300x", 8},
	} {
		variant, count, err := ParseGPU(text)
		require.NoError(t, err)
		require.Equal(t, want, gpu{variant, count})
	}
	for _, text := range []string{"", "0", "H100x0", "H100x", "H100x-1", "H 100"} {
		_, _, err := ParseGPU(text)
		require.Error(t, err, text)
	}
}

func TestConstraints(t *testing.T) {
	attributes := map[string]string{"zone": "north", "disks": "4"}
	for text, want := range map[string]bool{
		"zone=north": true, "zone=NORTH": true, "zone=south,north": true, "zone=south": false, "zone!=south": true, "zone!=north": false,
		"zone": true, "!zone": false, "!rack": true, "rack": false, "rack!=1": false,
		"disks>=4": true, "disks>4": false, "disks<10": true, "disks<=3": false, "zone>1": false,
	} {
		c, err := ParseConstraint(text)
		require.NoError(t, err)
		require.Equal(t, want, holds(c, attributes), text)
		require.Equal(t, text, FormatConstraint(c))
	}
	for _, text := range []string{"", "=x", "zone=", "disks>many", "a b=c", "zone=a,"} {
		_, err := ParseConstraint(text)
		require.Error(t, err, text)
	}
}

func TestAPoolAdvertisesItsDevicesWithoutWrittenAttributes(t *testing.T) {
	offer := NewOffer("gpu", "a", nil, schemas.Resources{MilliCPU: 1000, MemoryBytes: 1 << 30, GPUs: 8}, "h100")
	d := NewSpec().Demand
	d.Resources.GPUs, d.GPUVariant = 8, "h100"
	d.Constraints = []schemas.Constraint{{Key: "device-type", Op: "=", Values: []string{"gpu"}}}
	require.True(t, offer.Suits(d))
	d.GPUVariant = "a100"
	require.False(t, offer.Suits(d))
}

func TestCheckSpec(t *testing.T) {
	require.NoError(t, CheckSpec(NewSpec("true")))
	for want, spoil := range map[string]func(*schemas.JobSpec){
		"no command":        func(s *schemas.JobSpec) { s.Command = nil },
		"version 2":         func(s *schemas.JobSpec) { s.Version = 2 },
		"NUL":               func(s *schemas.JobSpec) { s.Env = map[string]string{"A": "\x00"} },
		"variable":          func(s *schemas.JobSpec) { s.Env = map[string]string{"A=B": ""} },
		"from 1 to 10000":   func(s *schemas.JobSpec) { s.Replicas = 0 },
		"from 1 to 1000,":   func(s *schemas.JobSpec) { s.Replicas, s.Gang = 1001, true },
		"memory":            func(s *schemas.JobSpec) { s.Resources.MemoryBytes = -1 },
		"priority":          func(s *schemas.JobSpec) { s.Priority = "urgent" },
		"named twice":       func(s *schemas.JobSpec) { s.Ports = []string{"http", "HTTP"} },
		"takes one number":  func(s *schemas.JobSpec) { s.Constraints = []schemas.Constraint{{Key: "a", Op: "<"}} },
		"exceed 256KiB":     func(s *schemas.JobSpec) { s.Command = []string{strings.Repeat("x", 1<<20)} },
		"max retries must ": func(s *schemas.JobSpec) { s.MaxRetries = -1 },
	} {
		spec := NewSpec("true")
		spoil(&spec)
		require.ErrorContains(t, CheckSpec(spec), want)
	}
}

var now = time.Unix(1_800_000_000, 0)

func fold(r *Record, e *Event) {
	if e != nil {
		r.Apply(*e, 1)
	}
}

func submit(t *testing.T, r *Record, from string, replicas int) error {
	t.Helper()
	event, err := r.Submit(Kind{Local: &Local{Submission: Submission{ID: "/ops/a", Demand: schemas.Demand{Replicas: replicas}}, Origin: Origin{Peer: from}}})
	fold(r, event)
	return err
}

func TestANameIsFreeAgainOnlyForItsOwner(t *testing.T) {
	var r Record
	require.NoError(t, submit(t, &r, "east", 1))
	require.ErrorContains(t, submit(t, &r, "east", 1), "already exists and is pending")
	fold(&r, r.Current().End(schemas.JobCancelled, "", now))
	require.True(t, diag.HasCode(submit(t, &r, "west", 1), CodeExists))
	require.True(t, diag.HasCode(submit(t, &r, "", 1), CodeExists))
	require.NoError(t, submit(t, &r, "east", 1))

	require.Empty(t, r.Current().Delete(), "a live run cannot be deleted")
	fold(&r, r.Current().End(schemas.JobCancelled, "", now))
	fold(&r, r.Current().Delete())
	require.NoError(t, submit(t, &r, "", 1))
}

func TestAWideReportIsSplitAndCountsOnlyWhenWhole(t *testing.T) {
	var r Record
	require.NoError(t, submit(t, &r, "", 2500))
	for _, want := range []schemas.JobState{schemas.JobPending, schemas.JobPending, schemas.JobCancelled} {
		fold(&r, r.Current().End(schemas.JobCancelled, "", now))
		require.Equal(t, want, r.Current().State)
	}
	require.Equal(t, schemas.TaskCancelled, r.Current().Tasks[2499].State)
}

func TestAnEndpointLastsAsLongAsItsLeaseAndItsAttempt(t *testing.T) {
	var r Record
	require.NoError(t, submit(t, &r, "", 1))
	run := r.Current()
	attempt := func(n int) {
		fold(&r, run.Advance(Progress{State: schemas.JobRunning, Tasks: []schemas.TaskStatus{{State: schemas.TaskRunning, Attempt: n}}}, Version{}))
	}
	lease := func(at time.Time) error {
		event, err := run.Lease(schemas.Endpoint{Name: "web", Attempt: 1, ExpiresAt: at.Add(time.Minute)}, at)
		fold(&r, event)
		return err
	}
	attempt(1)
	require.NoError(t, lease(now))
	require.Empty(t, run.Status(now.Add(time.Minute)).Endpoints)
	require.NoError(t, lease(now.Add(RenewAfter(time.Minute))))
	require.Len(t, run.Status(now.Add(time.Minute)).Endpoints, 1)

	attempt(2)
	require.Empty(t, run.Status(now).Endpoints)
	require.True(t, diag.HasCode(lease(now), CodeNotRunning))
}
