package settings_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/settings"
)

func load(t *testing.T, file string, env map[string]string, flags map[string][]string) (settings.Settings, error) {
	path := filepath.Join(t.TempDir(), "kedge.yaml")
	require.NoError(t, os.WriteFile(path, []byte(file), 0o600))
	return settings.Load(flags, func(name string) string {
		return map[string]string{settings.FileEnv: path, "HOME": "/home/ops"}[name] + env[name]
	})
}

func TestFlagBeatsEnvironmentBeatsFile(t *testing.T) {
	got, err := load(t, "\ufeffpool: file\r\nnats_url: file\r\nstop_timeout: 90s\r\n",
		map[string]string{"KEDGE_POOL": "env", "NATS_URL": "env"}, map[string][]string{"pool": {"flag"}})
	require.NoError(t, err)
	assert.Equal(t, "flag", got.Pool)
	assert.Equal(t, "env", got.NATSURL)
	assert.Equal(t, 90*time.Second, got.StopTimeout)
	assert.Equal(t, "/home/ops/.local/state/kedge", got.DataDir)
}

func TestAListInAVariableMayHaveSpaces(t *testing.T) {
	got, err := load(t, "", map[string]string{"KEDGE_TLS_NAME": "a.internal, b.internal,"}, nil)
	require.NoError(t, err)
	assert.Equal(t, []string{"a.internal", "b.internal"}, got.TLSNames)
}

func TestBadSettingsSayWhereAndWhat(t *testing.T) {
	_, err := load(t, "pool: a\nnats_ulr: b\n", map[string]string{"KEDGE_STOP_TIMEOUT": "-5s"}, nil)
	problems := diag.From(err)
	require.Len(t, problems, 2)
	assert.Contains(t, problems.Error(), "kedge.yaml:2")
	assert.Contains(t, problems[0].Remedy+problems[1].Remedy, "nats_url")
	assert.Contains(t, problems.Error(), `KEDGE_STOP_TIMEOUT is "-5s"`)
}

func TestAWorkflowCanNameOnlyWhatIsUnderARoot(t *testing.T) {
	top, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	root := filepath.Join(top, "root")
	require.NoError(t, os.MkdirAll(filepath.Join(root, "inside"), 0o755))
	require.NoError(t, os.Mkdir(root+"-sibling", 0o755))
	require.NoError(t, os.Symlink(top, filepath.Join(root, "link")))
	var config settings.Settings
	config.AllowRoots = []string{root}

	resolved, err := config.AllowedDir("inside")
	require.NoError(t, err)
	assert.Equal(t, filepath.Join(root, "inside"), resolved)
	for dir, code := range map[string]string{
		"..": "config_dir_not_allowed", "link": "config_dir_not_allowed", root + "-sibling": "config_dir_not_allowed",
		filepath.Join(top, "missing"): "config_dir_not_allowed", "missing": "config_dir_not_found",
	} {
		_, err := config.AllowedDir(dir)
		assert.True(t, diag.HasCode(err, code), "%s: %v", dir, err)
	}
}
