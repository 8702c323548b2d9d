package manifest

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

const (
	// maxSeconds is ten years: far above real use, and far below overflow.
	maxSeconds = 10 * 365 * 24 * 3600
	// maxProblems bounds the work that a thoroughly wrong file can cause.
	maxProblems = 50
)

var (
	namePattern = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9._-]{0,252}$`)
	wordPattern = regexp.MustCompile(`^[!-~]{0,255}$`)
)

// ValidName reports whether a host or a channel may have the name.
func ValidName(name string) bool { return namePattern.MatchString(name) }

// NameRule words what ValidName accepts.
const NameRule = "use up to 253 letters, digits, '.', '_' and '-', and start with neither '.' nor '-'"

// checker finds what would make a rollout undefined or endless.
type checker struct {
	*Fleet
	at       locator
	problems diag.List
	failures int
}

func (f *Fleet) validate(at locator) diag.List {
	c := &checker{Fleet: f, at: at}
	c.word("ref", f.Meta.CICommit, "meta", "ciCommit")
	for _, name := range f.HostNames() {
		c.host(name)
	}
	for _, name := range f.ChannelNames() {
		c.channel(name)
	}
	for _, name := range sortedKeys(f.RolloutPolicies) {
		c.policy(name)
	}
	for i, budget := range f.DisruptionBudgets {
		c.budget(strconv.Itoa(i), budget)
	}
	checkEdges(c, "edges", "host", f.Edges, f.Hosts)
	checkEdges(c, "channelEdges", "channel", f.ChannelEdges, f.Channels)
	return c.problems
}

func (c *checker) full() bool { return c.failures >= maxProblems }

func (c *checker) fail(path []string, message, remedy string) {
	if !c.full() {
		c.failures++
		c.problems.Add(c.at(path...).Errorf(CodeInvalid, "%s", message).WithRemedy("%s", remedy))
	}
}

func (c *checker) name(kind, name string, path ...string) {
	if !ValidName(name) {
		c.fail(path, strconv.Quote(name)+" cannot name a "+kind, NameRule)
	}
}

// word returns the value, or a stand-in that later checks accept, so that a mistake is reported once.
func (c *checker) word(kind, value string, path ...string) string {
	if wordPattern.MatchString(value) {
		return value
	}
	c.fail(path, "the "+kind+" "+strconv.Quote(value)+" is not one word", "use up to 255 ASCII characters and no spaces")
	return kind
}

func (c *checker) within(value, least, most int, path ...string) {
	if value < least || value > most {
		c.fail(path, strings.Join(path, ".")+" is "+strconv.Itoa(value),
			"give a number from "+strconv.Itoa(least)+" to "+strconv.Itoa(most))
	}
}

func (c *checker) oneOf(value string, known []string, path ...string) {
	if value != "" && !slices.Contains(known, value) {
		c.fail(path, "unknown "+path[len(path)-1]+" "+strconv.Quote(value), diag.Suggest(value, known))
	}
}

func checkKnown[V any](c *checker, kind, name string, known map[string]V, path ...string) {
	if _, ok := known[name]; ok || c.full() {
		return
	}
	message := "no " + kind + " is named " + strconv.Quote(name)
	if name == "" {
		message = strings.Join(path, ".") + " is missing"
	}
	c.fail(path, message, diag.Suggest(name, sortedKeys(known)))
}

func (c *checker) host(name string) {
	host := c.Hosts[name]
	c.name("host", name, "hosts", name)
	c.word("release", host.ClosureHash, "hosts", name, "closureHash")
	checkKnown(c, "channel", host.Channel, c.Channels, "hosts", name, "channel")
}

func (c *checker) channel(name string) {
	channel := c.Channels[name]
	c.name("channel", name, "channels", name)
	checkKnown(c, "policy", channel.RolloutPolicy, c.RolloutPolicies, "channels", name, "rolloutPolicy")
	c.within(channel.FreshnessWindow, 1, maxSeconds/60, "channels", name, "freshnessWindow")
	for i, wave := range c.Waves[name] {
		c.within(wave.SoakMinutes, 0, maxSeconds/60, "waves", name, strconv.Itoa(i), "soakMinutes")
		c.within(wave.SoakSeconds, 0, maxSeconds, "waves", name, strconv.Itoa(i), "soakSeconds")
	}
}

func (c *checker) policy(name string) {
	const key = "rolloutPolicies"
	policy := c.RolloutPolicies[name]
	c.oneOf(string(policy.OnHealthFailure), []string{string(Halt), string(RollbackAndHalt)}, key, name, "onHealthFailure")
	c.oneOf(string(policy.OnOffline), []string{string(OfflineWait), string(OfflineSkip)}, key, name, "onOffline")
	c.within(policy.ActivationDeadlineSeconds, 0, maxSeconds, key, name, "activationDeadlineSeconds")
	c.within(policy.OfflineAfterSeconds, 0, maxSeconds, key, name, "offlineAfterSeconds")
	if threshold := policy.FailureThresholdSeconds; threshold != nil {
		c.within(*threshold, 0, maxSeconds, key, name, "failureThresholdSeconds")
	}
}

func (c *checker) budget(index string, budget Budget) {
	const key = "disruptionBudgets"
	if budget.MaxInFlight != nil {
		c.within(*budget.MaxInFlight, 1, 1<<30, key, index, "maxInFlight")
	}
	if budget.MaxInFlightPct != nil {
		c.within(*budget.MaxInFlightPct, 0, 100, key, index, "maxInFlightPct")
	}
}

func checkEdges[V any](c *checker, key, kind string, edges []Edge, known map[string]V) {
	for i, edge := range edges {
		checkKnown(c, kind, edge.Gates, known, key, strconv.Itoa(i), "gates")
		checkKnown(c, kind, edge.Gated, known, key, strconv.Itoa(i), "gated")
	}
	if cycle := findCycle(edges); cycle != nil {
		c.fail([]string{key}, "these "+kind+"s wait for each other: "+strconv.Quote(strings.Join(cycle, " -> ")), "remove one of the edges")
	}
}

// findCycle returns the names around a cycle, the first repeated last, or nil.
func findCycle(edges []Edge) []string {
	next := map[string][]string{}
	for _, edge := range edges {
		next[edge.Gates] = append(next[edge.Gates], edge.Gated)
	}
	var path []string
	onPath, cleared := map[string]bool{}, map[string]bool{}
	var reachesCycle func(name string) bool
	reachesCycle = func(name string) bool {
		if cleared[name] {
			return false
		}
		path = append(path, name)
		if onPath[name] {
			return true
		}
		onPath[name] = true
		if slices.ContainsFunc(next[name], reachesCycle) {
			return true
		}
		path, cleared[name] = path[:len(path)-1], true
		return false
	}
	for _, edge := range edges {
		if reachesCycle(edge.Gates) {
			return path[slices.Index(path, path[len(path)-1]):]
		}
	}
	return nil
}
