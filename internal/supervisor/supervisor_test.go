package supervisor

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/testkit"
)

func TestOutputAndExitCodeAreRecorded(t *testing.T) {
	onEverySite(t, func(f fixture) {
		got := f.run(f.spec("a", `echo one; echo two >/dev/stdout; printf 'x\0y' >&2; echo z >/dev/stderr; exit 7`))
		require.Equal(f, result{Exited, 7, "one\ntwo\n", "x\x00yz\n"}, got)
		require.Equal(f, got, f.wait("a"), "a second watcher sees the same")

		part, err := f.Read(f.Context(), "a", Stdout, 2, 4)
		require.NoError(f, err)
		content, err := io.ReadAll(part)
		require.NoError(f, err)
		require.NoError(f, part.Close())
		require.Equal(f, "e\ntw", string(content))

		require.Equal(f, result{Exited, 127, "", "kedge: there is no program absent; correct its path, or install it on the PATH\n"},
			f.run(Spec{Name: "b", Argv: []string{"absent"}}))
		require.Equal(f, 130, f.run(f.spec("c", `kill -INT $$`)).Code, "SIGINT is not ignored")
		require.Equal(f, 143, f.run(f.spec("d", `kill 0`)).Code, "the supervisor is outside the group")
	})
}

func TestValuesStayText(t *testing.T) {
	onEverySite(t, func(f fixture) {
		const awkward = "it's \"$HOME\" `id` \\n * }\n-e é"
		got := f.run(Spec{
			Name: "a", Argv: []string{"/bin/sh", "-c", `printf '%s|' "$1" "$2" "$run" "$state" "$PATH"; /bin/cat "$DATA"`, "sh", awkward, ""},
			Env:    map[string]string{"run": awkward, "state": "s", "PATH": "/nowhere", "IFS": "/"},
			Inputs: map[string]Source{"DATA": textSource("in\x00put")}, Note: awkward,
		})
		require.Equal(f, result{Exited, 0, awkward + "||" + awkward + "|s|/nowhere|in\x00put", ""}, got)
		note, err := f.Note(f.Context(), "a")
		require.NoError(f, err)
		require.Equal(f, awkward, note)
	})
}

func TestRacingStartersRunItOnce(t *testing.T) {
	onEverySite(t, func(f fixture) {
		spec := f.spec("a", `echo ran >>"$OUT/log"`)
		spec.Workspace = &Workspace{Name: "w", Version: "1", Tar: tarSource(f.T, "file", "")}
		var starters errgroup.Group
		for range 6 {
			starters.Go(func() error { return f.Start(f.Context(), spec) })
		}
		require.NoError(f, starters.Wait())
		require.Equal(f, result{Reason: Exited}, f.wait("a"))

		require.NoError(f, f.Forget(f.Context(), "a"))
		require.NoDirExists(f, f.path("a", ""))
		f.start(spec)
		require.NoDirExists(f, f.path("a", ""), "a forgotten run stays fenced")
		require.Equal(f, "ran", f.line(f.out+"/log"))
	})
}

func TestARunThatIsStoppedOrRefusedFirstNeverStarts(t *testing.T) {
	onEverySite(t, func(f fixture) {
		_, err := f.Watch(f.Context(), "a", Feed{})
		require.ErrorIs(f, err, ErrNotStarted)
		require.NoError(f, f.Stop(f.Context(), "a", 0))
		require.Equal(f, result{Reason: Stopped}, f.run(f.spec("a", "echo ran")))
		require.NoError(f, f.Refuse(f.Context(), "b", "no secret"))
		require.Equal(f, result{Reason: Refused, Stderr: "no secret\n"}, f.run(f.spec("b", "echo ran")))
	})
}

func TestAMissingDirectoryIsARefusal(t *testing.T) {
	onEverySite(t, func(f fixture) {
		got := f.run(Spec{Name: "a", Argv: []string{"true"}, Dir: "absent"})
		require.Equal(f, Refused, got.Reason)
		require.Contains(f, got.Stderr, "absent")
	})
}

func TestAWatcherResumesFromItsOffset(t *testing.T) {
	onEverySite(t, func(f fixture) {
		f.start(f.spec("a", "echo before; "+untilReleased+"; echo after"))
		ctx, leave := context.WithCancel(f.Context())
		defer leave()
		seen := ""
		write := func(_ Stream, data []byte) error {
			seen += string(data)
			leave()
			return nil
		}
		_, err := f.Watch(ctx, "a", Feed{To: everything, Write: write})
		require.ErrorIs(f, err, context.Canceled)

		f.release()
		outcome, err := f.Watch(f.Context(), "a", Feed{From: [2]int64{int64(len(seen))}, To: [2]int64{10}, Write: write})
		require.NoError(f, err)
		require.Equal(f, Outcome{Reason: Exited, Size: [2]int64{13, 0}}, outcome)
		require.Equal(f, "before\naft", seen)
	})
}

func TestWorkspacesAreSharedAndCarryFilesToTheNextVersion(t *testing.T) {
	onEverySite(t, func(f fixture) {
		in := func(name, version, script string) result {
			return f.run(Spec{Name: name, Argv: []string{"./job"}, Workspace: &Workspace{
				Name: "w", Version: version, Tar: tarSource(f.T, "job", "#!/bin/sh\n"+script),
			}})
		}
		require.Equal(f, "1\n", in("a", "one", "echo 1 >>made; cat made").Stdout)
		require.Equal(f, "1\n1\n", in("b", "one", "never unpacked").Stdout)
		require.Equal(f, "1\n1\n2\n", in("c", "two", "echo 2 >>made; cat made").Stdout)
	})
}

func TestPollRepeatsUntilTheOutputMatches(t *testing.T) {
	onEverySite(t, func(f fixture) {
		spec := f.spec("a", `echo >>"$OUT/tries"; n=$(($(wc -l <"$OUT/tries")))
			case $n in 1|2) echo '*'; exit 1;; 3) echo other;; *) printf ' \t* \r\n\n';; esac`)
		spec.Poll = &Poll{Expect: new("*"), Interval: time.Millisecond}
		got := f.run(spec)
		require.Equal(f, result{Exited, 0, " \t* \r\n\n",
			"kedge: not ready: exit status 1, output: *\n\nkedge: not ready: exit status 0, output: other\n\n"}, got)

		spec = f.spec("b", "exit 1")
		spec.Poll, spec.Timeout = &Poll{Interval: time.Hour}, 50*time.Millisecond
		require.Equal(f, TimedOut, f.run(spec).Reason)
	})
}

func TestADroppedConnectionEndsNothing(t *testing.T) {
	t.Parallel()
	server := testkit.SSHD(t)
	f := fixture{t, sshSite(t, server), t.TempDir()}
	f.start(f.spec("a", "echo before; "+untilReleased+"; echo after"))
	_, err := f.Watch(t.Context(), "a", Feed{To: everything, Write: func(Stream, []byte) error {
		server.SetDown(true)
		return nil
	}})
	require.ErrorIs(t, err, ErrUnreachable)
	_, err = f.Claimed(t.Context(), "a")
	require.ErrorIs(t, err, ErrUnreachable)

	f.release()
	server.SetDown(false)
	require.Equal(t, result{Exited, 0, "before\nafter\n", ""}, f.wait("a"))
}

func TestSSHChecksHostKeysAndDestinations(t *testing.T) {
	t.Parallel()
	server := testkit.SSHD(t)
	options := SSHOptions{ConfigFile: server.Config, StateDir: server.StateDir}
	_, err := SSH(t.Context(), "stranger", options)
	require.ErrorContains(t, err, "Host key verification failed")
	require.ErrorIs(t, err, ErrDenied)
	_, err = SSH(t.Context(), "-V", options)
	require.ErrorContains(t, err, "not an ssh destination")
}

func TestAScriptThatIsCutShortDoesNothing(t *testing.T) {
	t.Parallel()
	f := fixture{t, localSite(t), t.TempDir()}
	text := f.startScript(Spec{Name: "a", Argv: []string{"echo", "a", "b"}}, nil).String()
	cut := f.host.shell(t.Context(), "-s")
	cut.Stdin = strings.NewReader(text[:strings.LastIndex(text, " 'b'")])
	require.Error(t, cut.Run())
	claimed, err := f.Claimed(t.Context(), "a")
	require.NoError(t, err)
	require.False(t, claimed)
}

func TestSweepKeepsTheClaimsThatStillMatter(t *testing.T) {
	t.Parallel()
	f := fixture{t, localSite(t), t.TempDir()}
	for _, name := range []string{"forgotten", "uncollected", "running"} {
		spec := f.spec(name, "echo out")
		spec.Workspace = &Workspace{Name: name, Version: "1", Tar: tarSource(t, "file", "")}
		if name == "running" {
			spec.Argv[2] = `echo >"$OUT/up"; ` + untilReleased
			f.start(spec)
			f.line(f.out + "/up")
		} else {
			f.run(spec)
		}
	}
	require.NoError(t, f.Forget(t.Context(), "forgotten"))
	require.NoError(t, filepath.WalkDir(f.root, func(path string, _ os.DirEntry, _ error) error {
		return os.Chtimes(path, time.Time{}, time.Now().AddDate(0, 0, -retentionDays-2))
	}))
	f.run(f.spec("recent", "true"))
	require.NoError(t, f.Forget(t.Context(), "recent"))

	require.NoError(t, f.Sweep(t.Context()))
	left, err := filepath.Glob(f.root + "/[cw]*/*")
	require.NoError(t, err)
	require.Equal(t, "/claims/recent/claims/running/claims/uncollected/workspaces/running", strings.ReplaceAll(strings.Join(left, ""), f.root, ""))
	require.NoFileExists(t, f.path("uncollected", "stdout"))
	f.release()
	require.Equal(t, Exited, f.wait("running").Reason)
}

func TestValidate(t *testing.T) {
	for want, spec := range map[string]Spec{
		"is empty":              {},
		"outside the workspace": {Argv: []string{"x"}, Dir: "../up"},
		"cannot name":           {Argv: []string{"x"}, Env: map[string]string{"a-b": ""}},
		"variable A holds":      {Argv: []string{"x"}, Env: map[string]string{"A": "\x00"}},
		"command holds a NUL":   {Argv: []string{"x", "\x00"}},
	} {
		require.ErrorContains(t, spec.Validate(), want)
	}
}
