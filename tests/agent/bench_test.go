package agent_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

// inMemory is where hosts keep their files to be as durable as Ansible's, which syncs nothing.
const inMemory = "/dev/shm"

// BenchmarkBesideAnsible has each of 200 hosts run one activation command and
// one probe command, in waves of 1%, 19% and 80% with no soak. Ansible's best
// round stands beside Kedge's median. The control plane's log is always synced to disk.
func BenchmarkBesideAnsible(b *testing.B) {
	const hosts = 200
	if _, err := exec.LookPath("ansible-playbook"); err != nil {
		testkit.Missing(b, "ansible-core")
	}
	var best float64
	var bestForks int
	var synced, unsynced []float64
	hasMemoryDir := canRunFrom(b, inMemory)
	for _, forks := range []int{2, 4, 8, 16} {
		if rate := hosts / rollWithAnsible(b, hosts, forks).Seconds(); rate > best {
			best, bestForks = rate, forks
		}
		synced = append(synced, hosts/measureRollouts(b, hosts, 3, os.TempDir()).Seconds)
		if hasMemoryDir {
			unsynced = append(unsynced, hosts/measureRollouts(b, hosts, 3, inMemory).Seconds)
		}
	}
	report := func(work string, rates []float64) {
		testkit.Compare(b, testkit.Comparison{
			Work: work, Beside: fmt.Sprintf("ansible-core, %d forks", bestForks), Unit: "hosts/s", Rounds: 1, AtLeast: 30,
			Ours: func() float64 { return testkit.Median(rates) }, Peer: func() float64 { return best },
		})
	}
	report("a rollout of 200 hosts that sync their files to one disk", synced)
	if len(unsynced) > 0 {
		report("a rollout of 200 hosts with their files in memory", unsynced)
	}
}

// canRunFrom is false where a directory is mounted noexec, as in many containers.
func canRunFrom(b *testing.B, dir string) bool {
	script := filepath.Join(harness.TempDirIn(b, dir), "script")
	require.NoError(b, os.WriteFile(script, []byte("#!/bin/sh\n"), 0o755))
	return exec.Command(script).Run() == nil
}

// BenchmarkScale is the same rollout at two sizes, each on a control plane of its own.
func BenchmarkScale(b *testing.B) {
	small, large := measureRollouts(b, 1000, 3, os.TempDir()), measureRollouts(b, 10_000, 1, os.TempDir())
	testkit.CompareSizes(b, "a rollout of 10,000 hosts", "1,000 hosts", large, small)
}

// measureRollouts uses a sub-benchmark, whose end stops the agents and the control plane.
func measureRollouts(b *testing.B, hosts, releases int, hostsIn string) (cost testkit.Cost) {
	if !b.Run(fmt.Sprint(hosts), func(b *testing.B) { cost = rollWithKedge(b, hosts, releases, hostsIn) }) {
		b.FailNow()
	}
	return cost
}

func hostNames(count int) (names []string) {
	for i := range count {
		names = append(names, fmt.Sprintf("host-%05d", i))
	}
	return names
}

// waveEnds gives the number of hosts up to the end of the first and the second wave.
func waveEnds(count int) (first, second int) { return max(1, count/100), count / 5 }

// rollWithKedge times `kedge fleet publish --wait` for one release after another, and gives the median.
// Each host also fetches and unpacks the release, and saves its state.
func rollWithKedge(b *testing.B, count, releases int, hostsIn string) testkit.Cost {
	k := harness.New(b)
	dev := k.Dev()
	site := k.Site(dev.API)
	site.HostsDir = harness.TempDirIn(b, hostsIn)
	names := hostNames(count)
	hosts := site.Invite(names...)
	startSwarms(b, hosts)

	// Without the budget, thousands of hooks at once starve a control plane that shares their cores.
	var fleet strings.Builder
	fleet.WriteString(`version: 1
channels: {live: {rolloutPolicy: waves}}
disruptionBudgets: [{selector: {all: true}, maxInFlight: 250}]
rolloutPolicies:
  waves:
    offlineAfter: 1h
    activationDeadline: 1h
    failureThreshold: 1h
    waves: [{selector: {tags: [first]}}, {selector: {tags: [second]}}, {selector: {all: true}}]
hosts:
`)
	first, second := waveEnds(count)
	for i, name := range names {
		tag := "third"
		if i < first {
			tag = "first"
		} else if i < second {
			tag = "second"
		}
		fmt.Fprintf(&fleet, "  %s: {channel: live, tags: [%s]}\n", name, tag)
	}
	var seconds []float64
	var activations []string
	for i := range releases {
		release := harness.Release{Name: fmt.Sprint("v", i+1), ProbeOnce: true}
		manifest := site.Sign(fleet.String(), site.Pack(release))
		took := timed(b, k.Command("fleet", "publish", manifest, "--trust", site.TrustFile, "--wait"))
		seconds, activations = append(seconds, took.Seconds()), append(activations, "activate "+release.Name)
	}
	for _, host := range hosts {
		require.Equal(b, activations, host.Activations(), host.Name)
	}
	return testkit.Cost{Seconds: testkit.Median(seconds), PeakBytes: dev.PeakMemory()}
}

func rollWithAnsible(b *testing.B, count, forks int) time.Duration {
	k := harness.New(b)
	first, second := waveEnds(count)
	hook := k.Write("activate", "#!/bin/sh\necho \"$1\" >>\"$2\"\n")
	log := filepath.Join(k.Dir, "activations")
	k.Write("inventory", "[live]\n"+strings.Join(hostNames(count), "\n")+
		"\n[live:vars]\nansible_connection=local\nansible_python_interpreter=/usr/bin/python3\n")
	k.Write("ansible.cfg", "[defaults]\ninternal_poll_interval = 0.001\n[connection]\npipelining = true\n")
	k.Write("play.yaml", fmt.Sprintf(`- hosts: live
  gather_facts: false
  serial: [%d, %d, "100%%"]
  tasks:
    - command: %s {{ inventory_hostname }} %s
    - command: /bin/true
`, first, second-first, hook, log))

	play := exec.Command("ansible-playbook", "-i", "inventory", "--forks", fmt.Sprint(forks), "play.yaml")
	play.Dir, play.Env = k.Dir, []string{"PATH=/usr/bin:/bin", "HOME=" + k.Dir, "LC_ALL=C.UTF-8", "ANSIBLE_CONFIG=ansible.cfg", "ANSIBLE_REMOTE_TEMP=" + k.Dir}
	require.NoError(b, os.Chmod(filepath.Join(k.Dir, "inventory"), 0o644)) // or Ansible would run it
	took := timed(b, play)
	ran, err := os.ReadFile(log)
	require.NoError(b, err)
	require.ElementsMatch(b, hostNames(count), strings.Fields(string(ran)))
	return took
}

func timed(b *testing.B, command *exec.Cmd) time.Duration {
	var output strings.Builder
	command.Stdout, command.Stderr = &output, &output
	began := time.Now()
	require.NoError(b, command.Start())
	defer time.AfterFunc(30*time.Minute, func() { _ = command.Process.Kill() }).Stop()
	err := command.Wait()
	require.NoError(b, err, "%s", output.String()[max(0, output.Len()-2000):])
	return time.Since(began)
}
