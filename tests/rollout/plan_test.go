package rollout

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
	"github.com/kedgeworks/kedge/tests/harness"
)

type plan struct{ Rollouts []schemas.RolloutForecast }

func TestPlanNeedsNoServer(t *testing.T) {
	k := harness.New(t)
	file := k.Write("fleet.yaml", canaryFirst)
	require.Equal(t, [][]string{{"a"}, {"b", "c"}}, harness.Decode[plan](k.OK("fleet", "plan", file, "--release", "next", "--json")).Rollouts[0].Batches)
	require.Contains(t, k.OK("fleet", "plan", file).Stdout, "no host has a release")
	require.Contains(t, k.Run("fleet", "plan", k.Write("fleet.json", "{\n]")).Exits(1).Stderr, "fleet.json:2")
	require.Contains(t, k.Run("fleet", "publish", "fleet.yaml").Exits(1).Stderr, "kedge fleet resolve")

	state, err := os.ReadDir(k.DataDir)
	require.NoError(t, err)
	require.Empty(t, state)
}

func TestPlanOfNixfleetFiles(t *testing.T) {
	k := harness.New(t)
	files, err := filepath.Glob(filepath.Join(testkit.SharedData(t, "fleets"), "*.json"))
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		rollouts := harness.Decode[plan](k.OK("fleet", "plan", file, "--release", "next", "--json")).Rollouts
		require.NotEmpty(t, rollouts, file)
		for _, rollout := range rollouts {
			require.NotEmpty(t, rollout.Batches, file)
		}
	}
}
