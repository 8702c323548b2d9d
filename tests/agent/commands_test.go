package agent_test

import (
	"debug/buildinfo"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestKeygenResolveSignVerify(t *testing.T) {
	for _, algorithm := range []string{"ed25519", "ecdsa-p256"} {
		t.Run(algorithm, func(t *testing.T) {
			t.Parallel()
			k := harness.New(t)
			refused := func(code string, args ...string) {
				t.Helper()
				require.Equal(t, []string{code}, k.Run(append([]string{"fleet", "--json"}, args...)...).Exits(1).Envelope().Codes())
			}
			k.OK("fleet", "keygen", "--algorithm", algorithm)
			refused("file_exists", "keygen")
			key, err := os.Stat(filepath.Join(k.Dir, "release.key"))
			require.NoError(t, err)
			require.Equal(t, os.FileMode(0o600), key.Mode())

			k.Write("fleet.yaml", canaryFirst)
			k.Run("fleet", "resolve", "fleet.yaml", "--release", "").Exits(2)
			k.Run("fleet", "resolve", "fleet.yaml", "--out", "./fleet.yaml").Exits(2)
			file := k.Write("f.json", k.OK("fleet", "resolve", "fleet.yaml", "--release", "live=first").Stdout)
			refused("not_signed", "verify", file)

			k.OK("fleet", "sign", file, "--ref", "v7")
			require.Contains(t, k.OK("fleet", "verify", file, "--trust", "trust.json").Stdout, "ref v7, "+algorithm)
			refused("stale", "verify", file, "--now", time.Now().Add(2*time.Hour).Format(time.RFC3339))

			signed, err := os.ReadFile(file)
			require.NoError(t, err)
			k.Write("f.json", strings.ReplaceAll(string(signed), "first", "other"))
			refused("bad_signature", "verify", file)
		})
	}
}

func TestTheAgentIsSmallAndStatic(t *testing.T) {
	path := harness.Binary(t, "kedge-agent")
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Less(t, info.Size(), int64(20e6))

	binary, err := elf.Open(path)
	require.NoError(t, err)
	require.Nil(t, binary.Section(".interp"), "it needs a dynamic loader")
	require.NoError(t, binary.Close())

	build, err := buildinfo.ReadFile(path)
	require.NoError(t, err)
	for _, module := range build.Deps {
		require.NotRegexp(t, `temporal|nats-io|gocloud|aws|[Aa]zure|cloud\.google`, module.Path)
	}
}

func runAgent(t *testing.T, args ...string) harness.Result {
	command := exec.Command(harness.Binary(t, "kedge-agent"), args...)
	command.Env = harness.New(t).Environ()
	return harness.StartProcess(t, command).Wait()
}

func TestTheAgentNamesWhatIsWrongWithItsSettings(t *testing.T) {
	s := newStandIn(t)
	run := []string{"run", "--server", s.API, "--source", s.Releases, "--trust", s.TrustFile, "--ca", s.CAFile,
		"--hostname", "web-1", "--state-dir", s.host.Path("state"), "--root", s.host.Path("root")}
	for _, c := range []struct {
		flag, value, want string
		exit              int
	}{
		{"--server", "", "--server is missing", 2},
		{"--source", "", "--source is missing", 2},
		{"--source", "s3://releases", "http, https or file URL", 2},
		{"--driver", "rpm", "archive or nixos", 2},
		{"--sever", "x", "not defined: -sever", 2},
		{"--server", "http://" + s.API, "must be an https URL", 1},
		{"--ca", "", "no certificate authority is given", 1},
		{"--trust", s.KeyFile, "release.key:1", 1},
		{"--token", "", "kedge fleet token web-1", 1},
	} {
		require.Contains(t, runAgent(t, append(run, c.flag, c.value)...).Exits(c.exit).Stderr, c.want)
	}
}

func TestStatusNeedsNoControlPlane(t *testing.T) {
	s := newStandIn(t)
	s.host.Start()
	s.await(s.roll(oneHost, s.Pack(harness.Release{Name: "v1", Probe: `test -z "$KEDGE_AGENT_TOKEN"`})), schemas.SoakConverged)
	s.host.Stop().Exits(0)
	require.Regexp(t, `(?s)state +converged.*probe health +enforce pass`, runAgent(t, "status", "--state-dir", s.host.Path("state")).Exits(0).Stdout)
	require.Equal(t, []string{"no_agent_state"}, runAgent(t, "status", "--json", "--state-dir", s.host.Path("none")).Exits(1).Envelope().Codes())
}

func TestAUsedTokenFileMayBeDeleted(t *testing.T) {
	s := newStandIn(t)
	file := s.host.Path("token")
	s.host.Token, s.host.Args = "", []string{"--token-file", file}
	s.host.Start()
	require.Contains(t, s.host.Wait().Exits(1).Stderr, "no such file")

	require.NoError(t, os.WriteFile(file, []byte("any\r\n"), 0o600))
	s.host.Start()
	s.host.AwaitLog("msg=enrolled")
	s.host.Kill()
	require.NoError(t, os.Remove(file))
	s.host.Start()
	s.settle()
}
