package manifest

import (
	"encoding/json"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
)

// BenchmarkManifest times what is done to a manifest of 10,000 hosts, beside one of 1,000.
func BenchmarkManifest(b *testing.B) {
	private, public := newKey(b, Ed25519)
	resolve := func(source []byte) *Fleet {
		fleet, _, err := Resolve("fleet.yaml", source, Overrides{})
		require.NoError(b, err)
		return fleet
	}
	for _, stage := range []struct {
		name    string
		prepare func(source []byte) func()
	}{
		{"resolve", func(source []byte) func() { return func() { resolve(source) } }},
		{"sign and verify", func(source []byte) func() {
			text, err := json.Marshal(resolve(source))
			require.NoError(b, err)
			return func() {
				signed := mustSign(b, string(text), private)
				_, err := Verify("fleet.json", signed.Data, signed.Signature, NewTrust(public), noon)
				require.NoError(b, err)
			}
		}},
	} {
		millis := func(hosts int) func() float64 {
			const passes = 10 // for both sizes, since the first pass also pays for growing the heap
			work := stage.prepare(fleetOf(hosts))
			return func() float64 {
				runtime.GC()
				return 1000 / passes * testkit.Seconds(func() {
					for range passes {
						work()
					}
				})
			}
		}
		testkit.Compare(b, testkit.Comparison{
			Work: stage.name + " a manifest of 10,000 hosts", Beside: "1,000 hosts", Unit: "ms", Rounds: 3, AtMost: 12,
			Ours: millis(10_000), Peer: millis(1000),
		})
	}
}

// fleetOf is a fleet.yaml whose first wave lists half of the hosts by name.
func fleetOf(hosts int) []byte {
	text := []byte("version: 1\nhosts:\n")
	names := make([]string, hosts)
	for i := range names {
		names[i] = fmt.Sprintf("web-%05d", i)
		text = fmt.Appendf(text, "  %s: {channel: live, tags: [web]}\n", names[i])
	}
	return fmt.Appendf(text, `channels:
  live: {rolloutPolicy: halves, release: r1}
rolloutPolicies:
  halves:
    waves:
      - selector: {hosts: [%s]}
      - selector: {all: true}
disruptionBudgets: [{selector: {tags: [web]}, maxInFlightPct: 10}]
`, strings.Join(names[:hosts/2], ", "))
}
