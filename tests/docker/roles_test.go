package docker_test

import (
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/blobstore/s3test"
	"github.com/kedgeworks/kedge/internal/pki"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

// host stands in for a container engine. It keeps a container's arguments and
// environment, and changes only addresses and paths to those of this machine.
type host struct {
	t *testing.T
	// places are pairs of what the files say and what stands for it here.
	places []string
}

func (h host) start(c container) (*harness.Process, *strings.Replacer) {
	home := harness.TempDir(h.t)
	places := append(slices.Clone(h.places), "/var/lib/kedge", home)
	for _, port := range []string{"8080", "8443", "9090"} {
		address := harness.FreeAddress(h.t)
		places = append(places, "0.0.0.0:"+port, address, "localhost:"+port, address)
	}
	here := strings.NewReplacer(places...)
	image := regexp.MustCompile(`(?m)^ENV (\S+)$`).FindStringSubmatch(string(must(os.ReadFile("../../docker/Dockerfile"))))[1]
	cmd := exec.Command(harness.Binary(h.t, "kedge"))
	cmd.Dir, cmd.Env = home, append(s3test.Env(), "PATH=/usr/bin:/bin", "HOME="+home)
	for _, arg := range c.args {
		cmd.Args = append(cmd.Args, here.Replace(arg))
	}
	for _, entry := range append([]string{image}, c.env...) {
		cmd.Env = append(cmd.Env, here.Replace(entry))
	}
	requireLoopback(h.t, slices.Concat(cmd.Args[1:], cmd.Env))
	return harness.StartProcess(h.t, cmd), here
}

// requireLoopback keeps an address that is new in the files from being dialled or listened on.
func requireLoopback(t *testing.T, words []string) {
	for _, word := range words {
		for _, address := range regexp.MustCompile(`[a-z0-9.-]+:\d{4,5}\b`).FindAllString(word, -1) {
			require.True(t, strings.HasPrefix(address, "127.0.0.1:"), "nothing stands for %s", word)
		}
		if strings.Contains(word, "s3://") {
			require.Contains(t, word, "endpoint=http://127.0.0.1:")
		}
	}
}

// run starts init and then every role, checks their probes, has them work, and stops them.
func (h host) run(containers []container, pools ...string) {
	t, named := h.t, func(role string) func(container) bool { return func(c container) bool { return c.args[0] == role } }
	operator := containers[slices.IndexFunc(containers, named("init"))]
	command := func(args ...string) {
		operator.args = args
		p, _ := h.start(operator)
		p.Wait().Exits(0)
	}
	command(operator.args...)

	var roles []*harness.Process
	start := func(containers []container) {
		for _, c := range containers {
			requireTimeToStop(t, c)
			p, here := h.start(c)
			roles = append(roles, p)
			require.NotEmpty(t, c.probes, c.name)
			for _, probe := range c.probes {
				p.Await(c.name+" answers "+probe, func() bool { return answers(here.Replace(probe)) })
			}
		}
	}
	serve := containers[slices.IndexFunc(containers, named("serve"))]
	start(slices.DeleteFunc(slices.DeleteFunc(slices.Clone(containers), named("init")), named("serve")))
	for _, pool := range pools {
		command("dag", "run", harness.New(t).Formula("pool: "+pool, harness.Node{ID: "a", Run: "true"}).Dir)
	}
	h.applyCluster(serve, command)
	start([]container{serve})
	command("doctor")

	for _, p := range roles {
		p.Signal(syscall.SIGTERM)
	}
	for _, p := range roles {
		require.Contains(t, p.Wait().Exits(0).Stderr, `"msg":"ready"`)
	}
}

func (h host) applyCluster(serve container, command func(...string)) {
	i := slices.IndexFunc(serve.env, func(entry string) bool { return strings.HasPrefix(entry, "KEDGE_CLUSTER=") })
	storage := strings.NewReplacer(h.places...).Replace(strings.TrimPrefix(serve.env[i], "KEDGE_CLUSTER="))
	dir := testkit.CopyDir(h.t, "../../examples/catalogue")
	config := filepath.Join(dir, "cluster.yaml")
	require.NoError(h.t, os.WriteFile(config, append(must(os.ReadFile(config)), "\nstorage: '"+storage+"'\n"...), 0o644))
	command("cluster", "apply", "--config", dir)
}

// requireTimeToStop holds the grace period above the longest that the role takes to stop.
func requireTimeToStop(t *testing.T, c container) {
	longest := map[string]time.Duration{"worker": 6 * time.Second, "bridge": 3 * time.Second, "api": 6 * time.Second, "serve": 20 * time.Second}[c.args[0]]
	if c.args[0] == "worker" {
		longest += must(time.ParseDuration(regexp.MustCompile(`--stop-timeout=(\S+)`).FindStringSubmatch(strings.Join(c.args, " "))[1]))
	}
	require.Greater(t, c.grace, longest, c.name)
}

func answers(url string) bool {
	response, err := http.Get(url)
	return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
}

func TestEveryRoleRunsAsTheFilesDescribeIt(t *testing.T) {
	t.Parallel()
	temporal, secrets := harness.StartTemporal(t), harness.New(t)
	must(pki.LoadOrCreate(filepath.Join(secrets.Dir, "pki")))
	secrets.Write("tokens/tokens.json", `{"ops": "`+password+`"}`)
	common := []string{"temporal:7233", temporal.Temporal, "temporal-frontend:7233", temporal.Temporal, "/etc/kedge", secrets.Dir}

	t.Run("compose", func(t *testing.T) {
		t.Parallel()
		containers, services := loadCompose(t)
		nats := startComposeNATS(t, services["nats"])
		s3 := must(url.Parse(s3test.Start(t).URL())).Query().Get("endpoint")
		host{t, append([]string{
			"nats:4222", nats.Addr().String(), "nats:8222", nats.MonitorAddr().String(), "http://s3:9000", s3,
			"postgres://kedge:" + password + "@postgres:5432/kedge?sslmode=disable", testkit.Postgres(t),
		}, common...)}.run(containers, "default")
	})
	t.Run("kubernetes", func(t *testing.T) {
		t.Parallel()
		s3 := s3test.Start(t)
		host{t, append([]string{
			"nats://nats:4222", harness.StartNATS(t, 1, harness.SyncedNATS, "").URL(), "TEMPORAL_NAMESPACE=kedge", "TEMPORAL_NAMESPACE=default",
			"s3://kedge-results?region=us-east-1", s3.URLOf("kedge/results"), "s3://kedge-clusters/catalogue?region=us-east-1", s3.URLOf("kedge/catalogue"),
		}, common...)}.run(loadKubernetes(t, []string{"KEDGE_POSTGRES_URL=" + testkit.Postgres(t)}), "default", "gpu")
	})
}

// startComposeNATS runs the service's own configuration file, on loopback.
func startComposeNATS(t *testing.T, s service) *server.Server {
	for name, value := range s.Environment {
		require.NoError(t, os.Setenv(name, value)) // t.Setenv would forbid parallel tests
	}
	options := must(server.ProcessConfigFile(s.Volumes[0].Source))
	options.Host, options.HTTPHost = "127.0.0.1", "127.0.0.1"
	options.Port, options.HTTPPort, options.StoreDir, options.NoSigs = server.RANDOM_PORT, server.RANDOM_PORT, t.TempDir(), true
	nats := must(server.NewServer(options))
	nats.Start()
	t.Cleanup(nats.Shutdown)
	require.True(t, nats.ReadyForConnections(testkit.Patience))
	return nats
}
