package release_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

func readPage(t *testing.T, path string) string {
	page, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(page)
}

func TestTheCommandsOfTheREADMERun(t *testing.T) {
	t.Parallel()
	k, root := harness.New(t), testkit.RepoRoot(t)
	readme := readPage(t, filepath.Join(root, "README.md"))
	commands := regexp.MustCompile(`(?m)^kedge (.*)$`).FindAllStringSubmatch(readme, -1)
	require.NotEmpty(t, commands)
	for _, command := range commands {
		k.OK(strings.Fields(command[1])...)
	}
	targets, err := exec.Command("make", "-s", "-C", root, "help").Output()
	require.NoError(t, err)
	for _, target := range regexp.MustCompile("(?m)(?:^|`)make ([a-z-]+)").FindAllStringSubmatch(readme, -1) {
		assert.Regexp(t, "(?m)^"+target[1]+" ", string(targets))
	}
}

func TestTheDemo(t *testing.T) {
	t.Parallel()
	printed := harness.Demo(t, "release")
	assert.Contains(t, printed, "of which Temporal had lost")
	assert.Contains(t, printed, "1.feather")
	assert.Contains(t, printed, "Each effect fired once")
}

func TestTheFederationDemo(t *testing.T) {
	t.Parallel()
	assert.Regexp(t, `(?s)job logs train.*training on devices 0,1.*result get.*0\.042`, harness.Demo(t, "federation"))
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	root := testkit.RepoRoot(t)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	require.NoError(t, err)
	links, unlinkable := regexp.MustCompile(`\]\(([^):#]*)#?([^):]*)\)`), regexp.MustCompile(`[^\w -]`)
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		for _, link := range links.FindAllStringSubmatch(readPage(t, page), -1) {
			target := page
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(page), link[1])
			}
			if _, err := os.Stat(target); !assert.NoError(t, err, page) || link[2] == "" {
				continue
			}
			var anchors []string
			for line := range strings.Lines(readPage(t, target)) {
				if _, heading, _ := strings.Cut(line, "# "); line[0] == '#' {
					anchors = append(anchors, strings.ReplaceAll(unlinkable.ReplaceAllString(strings.ToLower(heading), ""), " ", "-"))
				}
			}
			assert.Contains(t, anchors, link[2], "%s links to %s", page, link[0])
		}
	}
}
