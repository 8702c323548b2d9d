package testkit

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// SSHServer is a real sshd on loopback that lets the current user in.
type SSHServer struct {
	// Config is a client configuration with two hosts: "server", whose key is
	// known, and "stranger", whose key is not.
	Config string
	// StateDir is an empty directory for the supervisor's files on the server.
	StateDir string

	mu          sync.Mutex
	connections []net.Conn
	down        bool
}

// SSHD starts a server that stops when the test ends.
func SSHD(t testing.TB) *SSHServer {
	t.Helper()
	const sshd = "/usr/sbin/sshd"
	if _, err := os.Stat(sshd); err != nil {
		Missing(t, "OpenSSH's server")
	}
	if os.Geteuid() == 0 {
		_ = os.MkdirAll("/run/sshd", 0o755) // where it is needed and can't be made, sshd says so
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	dir := t.TempDir()
	s := &SSHServer{Config: filepath.Join(dir, "ssh_config"), StateDir: filepath.Join(dir, "state")}
	writeSSHFiles(t, dir, listener.Addr().(*net.TCPAddr).Port)

	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			serving.Go(func() { s.serve(conn, exec.Command(sshd, "-i", "-f", filepath.Join(dir, "sshd_config"))) })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		s.SetDown(true)
		serving.Wait()
	})
	return s
}

// serve relays one connection to an sshd of its own, so that the test can cut it.
func (s *SSHServer) serve(conn net.Conn, sshd *exec.Cmd) {
	defer func() { _ = conn.Close() }()
	s.mu.Lock()
	s.connections = append(s.connections, conn)
	down := s.down
	s.mu.Unlock()
	if down {
		return
	}
	stdin, err := sshd.StdinPipe()
	sshd.Stdout = conn
	if err != nil || sshd.Start() != nil {
		return
	}
	go func() {
		_, _ = io.Copy(stdin, conn)
		_ = stdin.Close()
	}()
	_ = sshd.Wait()
}

// SetDown cuts every open connection, and says whether to cut new ones too.
func (s *SSHServer) SetDown(down bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.connections {
		_ = conn.Close()
	}
	s.connections, s.down = nil, down
}

func writeSSHFiles(t testing.TB, dir string, port int) {
	for _, key := range []string{"host_key", "user_key"} {
		output, err := exec.Command("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", filepath.Join(dir, key)).CombinedOutput()
		require.NoError(t, err, "%s", output)
	}
	hostKey, err := os.ReadFile(filepath.Join(dir, "host_key.pub"))
	require.NoError(t, err)
	for name, content := range map[string]string{
		"known_hosts": "server " + string(hostKey),
		"sshd_config": fmt.Sprintf(`HostKey "%[1]s/host_key"
AuthorizedKeysFile "%[1]s/user_key.pub"
SetEnv "HOME=%[1]s"
StrictModes no
UsePAM no
PasswordAuthentication no
LogLevel QUIET
`, dir),
		"ssh_config": fmt.Sprintf(`Host server
  HostKeyAlias server
Host *
  HostName 127.0.0.1
  Port %[2]d
  IdentityFile "%[1]s/user_key"
  IdentitiesOnly yes
  IdentityAgent none
  UserKnownHostsFile "%[1]s/known_hosts"
  GlobalKnownHostsFile /dev/null
  KexAlgorithms curve25519-sha256
`, dir, port),
	} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600))
	}
}
