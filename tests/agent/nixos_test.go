package agent_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/agent"
	"github.com/kedgeworks/kedge/internal/agent/nixos"
	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/schemas"
)

// nixHost is a host whose Nix store, profiles and /run lie in its own directory.
type nixHost struct {
	*standIn
	env []string
}

func newNixHost(t *testing.T) nixHost {
	if _, err := exec.LookPath("nix-store"); err != nil {
		testkit.Missing(t, "Nix (Debian's nix-bin)")
	}
	s := newStandIn(t)
	path := s.host.Path
	for _, dir := range []string{"root/run", "root/nix/var/nix/profiles"} {
		require.NoError(t, os.MkdirAll(path(dir), 0o755))
	}
	t.Cleanup(func() { _ = exec.Command("chmod", "-R", "u+w", path("root")).Run() }) // so that the store can be removed
	s.host.Args = []string{"--driver", "nixos"}
	s.host.Env = []string{
		"HOME=" + s.host.Dir, "XDG_CONFIG_HOME=" + path("config"), "XDG_CONFIG_DIRS=" + path("config"), "XDG_CACHE_HOME=" + path("cache"),
		"NIX_REMOTE=local", "NIX_CONF_DIR=" + path("config"), "NIX_CONFIG=substituters =\nbuild-users-group =\nsandbox = false",
		"NIX_STORE_DIR=" + path("root/nix/store"), "NIX_STATE_DIR=" + path("root/nix/var/nix"), "NIX_LOG_DIR=" + path("root/nix/var/log"),
	}
	return nixHost{s, s.host.Config().Env}
}

func (h nixHost) config() agent.Config {
	config := h.host.Config()
	config.Driver = nixos.Driver{Root: h.host.Path("root"), StoreDir: h.host.Path("root/nix/store"), Env: h.env}
	return config
}

// add puts a directory in the scratch store, and returns its path there.
func (h nixHost) add(dir string) string {
	command := exec.Command("nix-store", "--add", dir)
	command.Env = h.env
	path, err := command.Output()
	require.NoError(h, err)
	return strings.TrimSpace(string(path))
}

// system makes a closure that is shaped like a NixOS system.
func (h nixHost) system(name, kernel, probe string) string {
	write := func(path, content string) {
		require.NoError(h, os.MkdirAll(filepath.Dir(path), 0o755))
		require.NoError(h, os.WriteFile(path, []byte(content), 0o755))
	}
	dir, kernelDir := filepath.Join(h.TempDir(), "nixos-system-"+name), filepath.Join(h.TempDir(), "linux")
	write(filepath.Join(kernelDir, "bzImage"), kernel)
	write(filepath.Join(dir, "bin/switch-to-configuration"), `#!/bin/sh
echo "$1 `+name+`" >>"$HOST_DIR/activations"
[ "$1" = boot ] || ln -sfn "${0%/bin/*}" "$HOST_DIR/root/run/current-system"
`)
	write(filepath.Join(dir, "etc/nixfleet/agent/health-checks.json"), `{"up": {"kind": "exec", "command": ["`+probe+`"], "setByAModule": null}}`)
	require.NoError(h, os.Symlink(filepath.Join(h.add(kernelDir), "bzImage"), filepath.Join(dir, "kernel")))
	return filepath.Base(h.add(dir))
}

func (h nixHost) profile() string {
	target, err := filepath.EvalSymlinks(h.host.Path("root/nix/var/nix/profiles/system"))
	require.NoError(h, err)
	return filepath.Base(target)
}

// boot does to /run what booting into a system does.
func (h nixHost) boot(system string) {
	for _, link := range []string{"root/run/booted-system", "root/run/current-system"} {
		require.NoError(h, os.RemoveAll(h.host.Path(link)))
		require.NoError(h, os.Symlink(h.host.Path("root/nix/store/"+system), h.host.Path(link)))
	}
}

func TestNixOSSwitchesAndRollsBackWithThePriorSystemsProgram(t *testing.T) {
	h := newNixHost(t)
	h.boot(h.system("v0", "6.1", "true"))
	h.host.Start()
	v1 := h.system("v1", "6.1", "true")
	h.await(h.roll(oneHost, v1), schemas.SoakConverged)
	require.Equal(t, v1, h.profile())

	h.await(h.roll(oneHost, h.system("v2", "6.1", "false")), schemas.RollbackComplete)
	absent := h.roll(oneHost, strings.Repeat("0", 32)+"-nixos-system-absent")
	require.Contains(t, h.await(absent, schemas.ActivationFailed).Reason, "nix-store")
	require.Equal(t, v1, h.profile())
	require.Equal(t, []string{"switch v1", "switch v2", "switch v1"}, h.host.Activations())
}

func TestNixOSDefersANewKernelUntilAReboot(t *testing.T) {
	for name, bootsNew := range map[string]bool{"boots the new system": true, "boots the old system": false} {
		t.Run(name, func(t *testing.T) {
			h := newNixHost(t)
			v1, v2 := h.system("v1", "6.1", "true"), h.system("v2", "6.6", "true")
			h.boot(v1)
			stop := h.host.Embed(h.config())
			id := h.roll(oneHost, v2)
			require.Equal(t, "kernel", h.await(id, schemas.ActivationDeferred).Reason)
			require.Equal(t, v2, h.profile())
			stop()

			ending, profile, ran := schemas.RollbackComplete, v1, []string{"boot v2", "switch v1"}
			if bootsNew {
				ending, profile, ran = schemas.SoakConverged, v2, []string{"boot v2"}
				h.boot(v2)
			}
			h.reboot(h.config())
			h.await(id, ending)
			require.Equal(t, profile, h.profile())
			require.Equal(t, ran, h.host.Activations())
		})
	}
}
