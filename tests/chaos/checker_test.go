package chaos_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/internal/wal"
	"github.com/kedgeworks/kedge/schemas"
)

// checker judges from the log's raw events and from what the effects recorded. It uses none of Kedge's folds.
type checker struct {
	*workload
	events   []schemas.Event
	journal  []string
	breaches []string
	// done counts the effects that were reported done, by kind of work.
	done map[string]int
}

func (c *checker) breach(format string, args ...any) {
	c.breaches = append(c.breaches, fmt.Sprintf(format, args...))
}

func check(w *workload, witnessed []schemas.Event) *checker {
	c := &checker{workload: w, done: map[string]int{}}
	require.NoError(w.t, w.stack.WAL.Scan(w.t.Context(), wal.Everything, 0, func(event schemas.Event) error {
		c.events = append(c.events, event)
		return nil
	}))
	c.journal = w.fired()
	c.breaches = slices.Concat(firedTwice(c.journal), overBudget(c.journal), brokenChains(c.events), lostEvents(witnessed, c.events))
	c.checkReports(c.readLedger())
	c.checkProjection()
	return c
}

func firedTwice(journal []string) (breaches []string) {
	seen := map[string]bool{}
	for _, effect := range journal {
		if seen[effect] && !strings.Contains(effect, "/probe/") {
			breaches = append(breaches, "fired twice: "+effect)
		}
		seen[effect] = true
	}
	return breaches
}

// overBudget takes a host for disrupted from the start of its hook until that release's first probe.
func overBudget(journal []string) (breaches []string) {
	disrupted := map[string]string{} // host → release
	for _, effect := range journal {
		switch words := strings.Split(effect, "/"); {
		case len(words) < 3:
		case words[1] != "probe":
			if disrupted[words[2]] = words[0]; len(disrupted) > budget {
				breaches = append(breaches, fmt.Sprint("over the budget: ", disrupted))
			}
		case disrupted[words[2]] == words[0]:
			delete(disrupted, words[2])
		}
	}
	return breaches
}

func brokenChains(events []schemas.Event) (breaches []string) {
	last := map[schemas.Chain]schemas.Event{}
	for _, event := range events {
		if before := last[event.Chain]; event.PrevID != before.ID || before.Type.IsTerminal() {
			breaches = append(breaches, fmt.Sprintf("chain %s is broken at %s", event.Chain, event.ID))
		}
		last[event.Chain] = event
	}
	return breaches
}

func lostEvents(witnessed, events []schemas.Event) (breaches []string) {
	stored := map[uint64]schemas.Event{}
	for _, event := range events {
		stored[event.Sequence] = event
	}
	for _, event := range witnessed {
		if found := stored[event.Sequence]; found.ID != event.ID || string(found.Data) != string(event.Data) {
			breaches = append(breaches, fmt.Sprintf("lost event %s of chain %s", event.ID, event.Chain))
		}
	}
	return breaches
}

// readLedger checks that each revision follows the last, and returns the runs whose query each one added.
func (c *checker) readLedger() (applied map[string]bool) {
	applied = map[string]bool{}
	files, err := filepath.Glob(filepath.Join(c.storage, "__cluster", "revisions", "*.json"))
	require.NoError(c.t, err)
	type revision struct {
		Number int `json:"state_revision"`
		Commit struct {
			Parent  string `json:"parent_cas"`
			Changes []struct{ Resource, Operation string }
		}
		digest string
	}
	revisions := map[int]revision{}
	for _, file := range files {
		content, err := os.ReadFile(file)
		require.NoError(c.t, err)
		r := revision{digest: fmt.Sprintf("%x", sha256.Sum256(content))}
		require.NoError(c.t, json.Unmarshal(content, &r))
		revisions[r.Number] = r
	}
	for number := 1; number <= len(files); number++ {
		r, found := revisions[number]
		if !found || strings.TrimPrefix(r.Commit.Parent, "sha256:") != revisions[number-1].digest {
			c.breach("the ledger is not linear at revision %d", number)
		}
		for _, change := range r.Commit.Changes {
			if name, isQuery := strings.CutPrefix(change.Resource, "query.g."); isQuery && change.Operation == "create" {
				if applied[name] {
					c.breach("fired twice: the apply of %s", name)
				}
				applied[name] = true
			}
		}
	}
	return applied
}

// checkReports looks for the trace of every step that the log reports done.
func (c *checker) checkReports(applied map[string]bool) {
	unseen := map[schemas.ID]*run{}
	for _, r := range c.runs {
		unseen[r.id] = r
	}
	runs := maps.Clone(unseen)
	for _, event := range c.events {
		delete(unseen, event.Execution)
		r := runs[event.Execution]
		if r == nil || event.Type != schemas.EventStepSucceeded {
			continue
		}
		c.done[r.kind]++
		effect := r.name + "/" + strings.TrimPrefix(event.URN.Step, "f::")
		happened := slices.Contains(c.journal, effect)
		switch r.kind {
		case "apply":
			happened = applied[r.name]
		case "rollout":
			happened = !slices.ContainsFunc(hosts, func(host string) bool { return !slices.Contains(c.journal, r.name+"/activate/"+host) })
		case "large":
			if c.Run("result", "get", event.URN.String(), "--format", "jsonl").Stdout != largeResult() {
				c.breach("lost the result %s", event.URN)
			}
		}
		if !happened {
			c.breach("reported done, and never fired: %s", effect)
		}
	}
	for id := range unseen {
		c.breach("lost the acknowledged execution %s", id)
	}
}

func largeResult() string {
	var rows strings.Builder
	for n := range 20_000 {
		fmt.Fprintf(&rows, "{\"n\":%d}\n", n+1)
	}
	return rows.String()
}

func (c *checker) checkProjection() {
	ctx := c.t.Context()
	db, err := pgx.Connect(ctx, c.postgres.URL)
	require.NoError(c.t, err)
	defer func() { _ = db.Close(ctx) }()
	var want, got []string
	for _, event := range c.events {
		want = append(want, fmt.Sprintf("%d %s %s %s", event.Sequence, event.ID, event.Type, event.Data))
	}
	testkit.Eventually(c.t, "the projection has caught up", func() bool {
		rows, _ := db.Query(ctx, `SELECT format('%s %s %s %s', sequence, event_id, event_type, data) FROM kedge_events
			WHERE sequence <= $1 ORDER BY sequence`, c.events[len(c.events)-1].Sequence)
		got, err = pgx.CollectRows(rows, pgx.RowTo[string])
		return err == nil && len(got) >= len(want)
	})
	if !slices.Equal(want, got) {
		c.breach("the projection differs from the log")
	}
}

func TestTheCheckerSeesEachBreach(t *testing.T) {
	assert.Equal(t, []string{"fired twice: r1/a"}, firedTwice([]string{"r1/a", "r2/a", "r3/probe/x", "r3/probe/x", "r1/a"}))
	assert.Empty(t, overBudget([]string{"r1/activate/x", "r1/activate/y", "r1/probe/x", "r1/activate/z"}))
	assert.Len(t, overBudget([]string{"r1/activate/x", "r1/activate/y", "r0/probe/x", "r1/activate/z"}), 1)

	chain := []schemas.Event{{Sequence: 1, ID: 1}, {Sequence: 2, ID: 2, PrevID: 1}, {Sequence: 3, ID: 3, PrevID: 2}}
	gapped := []schemas.Event{chain[0], chain[2]}
	assert.Empty(t, slices.Concat(brokenChains(chain), lostEvents(gapped, chain)))
	assert.Len(t, slices.Concat(brokenChains(gapped), lostEvents(chain, gapped)), 2)
}
