package harness

import (
	"encoding/json"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/internal/stack"
	"github.com/kedgeworks/kedge/schemas"
)

// Kedge runs the kedge command with one data dir, working directory and environment.
type Kedge struct {
	DataDir string
	// Dir is the working directory, and so the worker's allowed root.
	Dir string
	// Env holds further variables, as NAME=value.
	Env []string

	t testing.TB
}

// New returns a Kedge with nothing in it yet.
func New(t testing.TB) *Kedge {
	t.Helper()
	return &Kedge{t: t, DataDir: TempDir(t), Dir: TempDir(t)}
}

// TempDir is t.TempDir for a place where a detached command may still be writing when the test ends.
func TempDir(t testing.TB) string {
	t.Helper()
	return TempDirIn(t, os.TempDir())
}

// TempDirIn is TempDir under a given directory.
func TempDirIn(t testing.TB, parent string) string {
	t.Helper()
	dir, err := os.MkdirTemp(parent, "kedge-test-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// With returns a copy that has further variables.
func (k *Kedge) With(env ...string) *Kedge {
	with := *k
	with.Env = slices.Concat(k.Env, env)
	return &with
}

// For returns a copy that reports to a subtest.
func (k *Kedge) For(t testing.TB) *Kedge {
	copied := *k
	copied.t = t
	return &copied
}

// Environ is the commands' environment. It has none of the settings of whoever runs the tests.
func (k *Kedge) Environ() []string {
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return slices.ContainsFunc([]string{"KEDGE_", "NATS_", "TEMPORAL_", "OMNIGRAPH_", "AWS_", "OTEL_", "PG"}, func(prefix string) bool {
			return strings.HasPrefix(entry, prefix)
		})
	})
	return slices.Concat(env, []string{
		"KEDGE_DATA_DIR=" + k.DataDir, "TEMPORAL_CONFIG_FILE=" + filepath.Join(k.DataDir, "no-profile.toml"), "AWS_EC2_METADATA_DISABLED=true",
	}, k.Env)
}

// Command prepares a command, for StartProcess.
func (k *Kedge) Command(args ...string) *exec.Cmd {
	k.t.Helper()
	cmd := exec.Command(Binary(k.t, "kedge"), args...)
	cmd.Args[0], cmd.Dir, cmd.Env = "kedge", k.Dir, k.Environ()
	return cmd
}

// Start starts a command in the background.
func (k *Kedge) Start(args ...string) *Process {
	k.t.Helper()
	return StartProcess(k.t, k.Command(args...))
}

// Run runs a command to its end.
func (k *Kedge) Run(args ...string) Result {
	k.t.Helper()
	return k.Start(args...).Wait()
}

// OK runs a command that must exit 0.
func (k *Kedge) OK(args ...string) Result {
	k.t.Helper()
	return k.Run(args...).Exits(0)
}

// Write writes a file under Dir, executable, and returns its path.
func (k *Kedge) Write(name, content string) string {
	k.t.Helper()
	path := filepath.Join(k.Dir, name)
	require.NoError(k.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(k.t, os.WriteFile(path, []byte(content), 0o755))
	return path
}

// Dev is a running `kedge dev`. After a restart it has the same addresses.
type Dev struct {
	*Process
	stack.Endpoints
}

// Dev starts `kedge dev` on free ports, and waits until it is ready.
func (k *Kedge) Dev(args ...string) *Dev {
	k.t.Helper()
	dev := &Dev{Process: k.Start(append([]string{"dev", "--random-ports"}, args...)...)}
	dev.AwaitLog("Kedge is up")
	content, err := os.ReadFile(filepath.Join(k.DataDir, stack.EndpointsFile))
	require.NoError(k.t, err)
	require.NoError(k.t, json.Unmarshal(content, &dev.Endpoints))
	for _, address := range []string{dev.Temporal, dev.TemporalHTTP, dev.UI, dev.NATS, dev.API} {
		if address != "" {
			_ = freeport.Reserve(address) // so that no other test takes it during a restart; it may be reserved already
		}
	}
	k.t.Cleanup(func() { dev.recordHistories(k.t) })
	return dev
}

// Role starts `kedge worker`, `bridge` or `api`, and waits until it is ready.
func (k *Kedge) Role(args ...string) *Process {
	k.t.Helper()
	role := k.Start(args...)
	role.AwaitLog("msg=ready")
	return role
}

// Beside returns a Kedge on another machine, as it were: it has a data dir of its own, and uses the servers and bucket of dev.
func (k *Kedge) Beside(dev *Dev) *Kedge {
	k.t.Helper()
	env := []string{"KEDGE_BUCKET=" + filepath.Join(k.DataDir, "bucket"), "KEDGE_PKI_DIR=" + filepath.Join(k.DataDir, "pki")}
	if token, err := os.ReadFile(filepath.Join(k.DataDir, stack.TokenFile)); err == nil {
		env = append(env, "NATS_URL=nats://"+string(token)+"@"+dev.NATS)
	}
	return &Kedge{t: k.t, DataDir: TempDir(k.t), Dir: k.Dir, Env: slices.Concat(env, k.Env, []string{"TEMPORAL_ADDRESS=" + dev.Temporal})}
}

// Attach connects the test itself to the log and Temporal, which some process must be running.
func (k *Kedge) Attach() *stack.Stack {
	k.t.Helper()
	env := map[string]string{}
	for _, entry := range k.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		env[name] = value
	}
	config, err := settings.Load(nil, func(name string) string { return env[name] })
	require.NoError(k.t, err)
	s, err := stack.Open(k.t.Context(), &config, slog.New(slog.DiscardHandler), stack.Options{})
	require.NoError(k.t, err)
	k.t.Cleanup(s.Close)
	require.NoError(k.t, s.ConnectTemporal(k.t.Context()))
	return s
}

// LoseTemporal deletes the embedded Temporal's database. Nothing may be running it.
func (k *Kedge) LoseTemporal() {
	k.t.Helper()
	require.NoError(k.t, os.RemoveAll(filepath.Join(k.DataDir, "temporal")))
}

// Status returns an execution's state.
func (k *Kedge) Status(id schemas.ID) schemas.Execution {
	k.t.Helper()
	return Decode[schemas.Execution](k.OK("status", id.String(), "--json"))
}

// Executions lists every execution, newest first.
func (k *Kedge) Executions() []schemas.Execution {
	k.t.Helper()
	return Decode[struct{ Executions []schemas.Execution }](k.OK("list", "--limit", "0", "--json")).Executions
}

// Events returns an execution's main chain.
func (k *Kedge) Events(id schemas.ID) []schemas.Event {
	k.t.Helper()
	return Decode[struct{ Events []schemas.Event }](k.OK("events", id.String(), "--json")).Events
}
