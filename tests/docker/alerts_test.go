package docker_test

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

// Some metrics appear only once there is something to count, so the names are looked for in the binary.
func TestAlertsAndTheManualNameOnlyMetricsThatExist(t *testing.T) {
	t.Parallel()
	binary := must(os.ReadFile(harness.Binary(t, "kedge")))
	for _, file := range []string{"../../docker/alerts.yaml", "../../docs/monitoring.md"} {
		names := regexp.MustCompile(`kedge_[a-z_]+`).FindAll(must(os.ReadFile(file)), -1)
		require.NotEmpty(t, names)
		for _, name := range names {
			require.True(t, bytes.Contains(binary, name), "%s names %s", file, name)
		}
	}
}

func TestAlertsFire(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("promtool"); err != nil {
		testkit.Missing(t, "Prometheus's promtool")
	}
	output, err := exec.Command("promtool", "test", "rules", "testdata/alerts_test.yaml").CombinedOutput()
	require.NoError(t, err, "%s", output)
}
