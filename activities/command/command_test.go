package command_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/activities/command"
	"github.com/kedgeworks/kedge/internal/snapshot"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

func TestACommandRunsOnceAndLeavesNoFiles(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		w, urn := s.worker("m"), step("a").URN
		cmd := s.shell(`echo ran >>"$OUT/log"; echo "$KEDGE_IDEMPOTENCY_KEY $KEDGE_RESULT_URN"`)
		want := urn.IdempotencyKey() + " " + urn.String() + "\n"
		require.Equal(s, want, s.text(w.run("a", cmd)))
		require.Equal(s, want, s.logged("a"))
		require.NoDirExists(s, w.runDir("a"))

		require.True(s, s.worker("other").run("a", cmd).Adopted)
		require.Equal(s, "ran\n", s.read("log"))
	})
}

func TestASnapshotAndAnInputReachTheCommand(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		dir := s.TempDir()
		require.NoError(s, os.Mkdir(dir+"/bin", 0o755))
		require.NoError(s, os.WriteFile(dir+"/bin/show", []byte("#!/bin/sh\ncat ../built \"$ROWS\""), 0o755))
		var packed bytes.Buffer
		require.NoError(s, snapshot.Pack(&packed, dir, snapshot.Options{}))
		digest, err := s.source.PutBundleBytes(s.Context(), packed.Bytes())
		require.NoError(s, err)

		w, build := s.worker("m"), s.shell(`echo artifact >built; echo '{"n": 1}'; echo 2`)
		build.Snapshot, build.Output = digest, schemas.FormatJSONL
		require.Equal(s, schemas.FormatJSONL, w.run("build", build).Result.Format)
		show := schemas.Command{
			Argv: []string{"./show"}, Snapshot: digest, Dir: "bin", SSH: build.SSH,
			Inputs: []schemas.CommandInput{{Name: "ROWS", URN: step("build").URN}},
		}
		require.Equal(s, "artifact\n"+`[{"n":1},2]`, s.text(w.run("show", show)))
	})
}

func TestFailures(t *testing.T) {
	t.Parallel()
	s := newStack(t)
	w := s.worker("m")
	with := func(text string, change func(*schemas.Command)) schemas.Command {
		cmd := s.shell(text)
		change(&cmd)
		return cmd
	}
	const never = `echo ran >"$OUT/log"`
	for _, c := range []struct {
		cmd           schemas.Command
		code, message string
	}{
		{with("echo {", func(c *schemas.Command) { c.Output = schemas.FormatJSON }), schemas.CommandBadOutput, "is not json"},
		{with("echo {; exit 3", func(c *schemas.Command) { c.Output = schemas.FormatJSON }), schemas.CommandExited, "status 3"},
		{with(untilReleased, func(c *schemas.Command) { c.Timeout = time.Millisecond }), schemas.CommandTimedOut, "timeout of 1ms"},
		{with("echo 2", func(c *schemas.Command) {
			c.Timeout, c.Poll = 100*time.Millisecond, &schemas.Poll{Expect: new("3")}
		}), schemas.CommandTimedOut, `with the output "3"`},
		{with(never, func(c *schemas.Command) { c.Secrets = []schemas.Secret{{Name: "NOT_SET_HERE"}} }), schemas.CommandNotStarted, "NOT_SET_HERE is unset"},
		{with(never, func(c *schemas.Command) { c.Env["a-b"] = "" }), schemas.CommandNotStarted, "cannot name a variable"},
		{with(never, func(c *schemas.Command) { c.Snapshot = "0000" }), schemas.CommandNotStarted, "holds no bundle"},
		{with(never, func(c *schemas.Command) { c.Snapshot = "../up" }), schemas.CommandNotStarted, "does not match"},
		{with(never, func(c *schemas.Command) { c.SSH = "-V" }), schemas.CommandNotStarted, "not an ssh destination"},
		{with(never, func(c *schemas.Command) {
			c.Inputs = []schemas.CommandInput{{Name: "IN", URN: step("absent").URN}}
		}), schemas.CommandNotStarted, "no such result"},
	} {
		outcome := w.run(c.message, c.cmd)
		require.Equal(t, schemas.StatusFailed, outcome.Status, c.message)
		require.Equal(t, c.code, outcome.Failure.Code)
		require.Contains(t, outcome.Failure.Message, c.message)
	}
	require.Empty(t, s.read("log"))
}

func TestAFailureShowsItsLastLines(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		failure := s.worker("m").run("a", s.shell(`seq 5000; printf '\033[31mred\033[0m\n\nbell\a\n' >&2; exit 9`)).Failure
		require.Equal(s, 9, *failure.ExitCode)
		require.Len(s, failure.LastLines, 20)
		require.Equal(s, []string{"5000", "red", "bell\ufffd"}, failure.LastLines[17:])
	})
}

func TestSecretsAreMaskedEverywhere(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		cmd := s.shell(`printf 'is %s' "${TOKEN%-*}"; ` + untilReleased + `; echo "-${TOKEN#*-}"
			for i in $(seq 400); do printf %s "$TOKEN"; done >&2; exit 1`)
		cmd.Secrets = []schemas.Secret{{Name: "TOKEN", File: s.write("token", "hunter2-rosebud\n")}}
		s.worker("m").beginAndLeave("a", cmd, "is ")
		s.write("token", "rotated since")
		s.write("release", "")

		outcome := s.worker("m").run("a", cmd)
		require.JSONEq(s, `"is ***\n"`, string(outcome.Result.Inline))
		require.Equal(s, "is ***", outcome.Failure.LastLines[0])
		require.Empty(s, strings.Trim(outcome.Failure.LastLines[1], "*"))
		require.Equal(s, "is \n", strings.ReplaceAll(s.logged("a"), "***", ""))
		require.NoError(s, s.log.Scan(s.Context(), wal.OfExecution(execution), 0, func(e schemas.Event) error {
			require.NotRegexp(s, "hunter|rosebud", string(e.Data))
			return nil
		}))
	})
}

func TestCommandsInheritOnlyWhatIsAllowed(t *testing.T) {
	environ := strings.Fields("PATH=p LC_ALL=C DB_PASSWORD=x NATS_URL=x TEMPORAL_API_KEY=x AWS_PROFILE=p AWS_SECRET_ACCESS_KEY=x GOFLAGS=g")
	require.Equal(t, []string{"PATH=p", "LC_ALL=C"}, command.Inherit(environ))
	require.Equal(t, strings.Fields("PATH=p LC_ALL=C DB_PASSWORD=x AWS_PROFILE=p GOFLAGS=g"),
		command.Inherit(environ, "*", " AWS_PROFILE"))

	t.Setenv("KEDGE_POSTGRES_URL", "postgres://ops:password@db")
	s := newStack(t)
	require.NotContains(t, s.text(s.worker("m").run("a", s.shell("env"))), "password")
}

func TestLargeOutputIsStoredWholeAndSampledInTheLog(t *testing.T) {
	hereAndOverSSH(t, func(s *stack) {
		const line, lines = `{"token":"%s"}`, 200_000
		cmd := s.shell(fmt.Sprintf(`yes "$(printf '%s' "$TOKEN")" | head -n %d`, line, lines))
		cmd.Output, cmd.Secrets = schemas.FormatJSONL, []schemas.Secret{{Name: "TOKEN", File: s.write("token", "hunter2")}}
		result := s.worker("m").run("a", cmd).Result
		want := strings.Repeat(fmt.Sprintf(line+"\n", "***"), lines)
		require.Equal(s, fmt.Sprintf("%x", sha256.Sum256([]byte(want))), result.SHA256)
		logged := s.logged("a")
		require.Less(s, len(logged), 1<<20)
		require.True(s, strings.HasSuffix(logged, "more bytes are not in the log\n"))
	})
}

// BenchmarkCommand compares a supervised command, with its events and its log,
// with the same command run bare.
func BenchmarkCommand(b *testing.B) {
	s := newStack(b)
	w, cmd, runs := s.worker("m"), s.shell("echo done"), 0
	milliseconds := func(run func()) func() float64 {
		return func() float64 { return 1000 * testkit.Seconds(run) }
	}
	testkit.Compare(b, testkit.Comparison{
		Work: "a supervised command, with its events and log", Beside: "the same command, bare", Unit: "ms", Rounds: 100,
		Ours: milliseconds(func() {
			runs++
			s.text(w.run(strconv.Itoa(runs), cmd))
		}),
		Peer: milliseconds(func() { require.NoError(b, exec.Command(cmd.Argv[0], cmd.Argv[1:]...).Run()) }),
	})
}
