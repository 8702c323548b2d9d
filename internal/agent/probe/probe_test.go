package probe

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/schemas"
)

func loadText(t *testing.T, text string) ([]Probe, error) {
	path := filepath.Join(t.TempDir(), FileName)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	return Load(path)
}

func TestAFileThatCannotBeReadIsNotAFileWithoutProbes(t *testing.T) {
	for _, text := range []string{"", "null", "[]", `{"a": `, `{"a": {"knd": "http"}}`, `{"a": {}, "a": {}}`} {
		_, err := loadText(t, text)
		require.Error(t, err, text)
	}
	probes, err := Load(filepath.Join(t.TempDir(), FileName))
	require.NoError(t, err)
	require.Empty(t, probes)
}

func TestRun(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/", http.StatusFound)
		case "/slow":
			<-r.Context().Done()
		}
	}))
	defer server.Close()
	site := Site{Dir: t.TempDir(), Env: []string{"PATH=" + os.Getenv("PATH"), fmt.Sprint("PORT=", server.Listener.Addr().(*net.TCPAddr).Port)}}
	require.NoError(t, os.WriteFile(filepath.Join(site.Dir, "evidence.json"), []byte(`{"controls": [
		{"controlId": "c1", "framework": "a", "status": "pass"}, {"controlId": "c2", "framework": "b", "status": "fail"}]}`), 0o644))

	const evidence = `"kind": "evidence", "evidencePath": "evidence.json"`
	for fields, reason := range map[string]string{
		`"kind": "http", "url": "http://127.0.0.1:${PORT}/"`:                           "",
		`"kind": "http", "url": "http://127.0.0.1:${PORT}/moved"`:                      "status 302, not 200",
		`"kind": "http", "url": "http://127.0.0.1:${PORT}/moved", "expectStatus": 302`: "",
		`"kind": "http", "url": "http://127.0.0.1:${PORT}/slow", "timeoutSecs": 1`:     "no answer within 1s",
		`"kind": "tcp", "port": "${PORT}"`:                                             "",
		`"kind": "tcp", "port": "${UNSET}"`:                                            "UNSET is not set in the agent's environment",
		`"kind": "tcp", "port": 70000`:                                                 "dial tcp: address 70000: invalid port",
		`"kind": "exec", "command": ["test", "-f", "evidence.json"]`:                   "",
		`"kind": "exec", "command": ["sh", "-c", "echo full; exit 3"]`:                 "exit status 3: full",
		`"kind": "exec", "command": ["sleep", "600"], "timeoutSecs": 1`:                "no answer within 1s",
		`"kind": "ping"`:                `unknown kind "ping"`,
		evidence:                        "failing controls: c2",
		evidence + `, "framework": "a"`: "",
		evidence + `, "framework": "z"`: "the evidence covers no control of z",
		evidence + `, "controlOverrides": {"c2": {"mode": "observe"}}`: "",
	} {
		probes, err := loadText(t, `{"p": {`+fields+`}}`)
		require.NoError(t, err)
		result := probes[0].Run(t.Context(), site)
		require.Equal(t, reason, result.Reason, fields)
		require.Equal(t, reason == "", result.Status == schemas.ProbePass, fields)
	}
}
