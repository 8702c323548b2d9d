package dag_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/kedgeworks/kedge/internal/testkit"
	"github.com/kedgeworks/kedge/tests/harness"
)

func TestACommandOverSSHOutlivesItsConnectionAndItsWorker(t *testing.T) {
	t.Parallel()
	sshd := testkit.SSHD(t)
	f := newFixture(t, harness.New(t).With("KEDGE_SSH_CONFIG="+sshd.Config, "KEDGE_SSH_STATE_DIR="+sshd.StateDir)).define(`
servers: [{name: db-0, ssh: server}, {name: db-1, ssh: stranger}]
formulas:
- id: db
  server: db-0
  nodes:
  - {id: install, taskserv: {name: postgres, params: {port: 5432}}, output: json}
  - {id: migrate, run: `+hold("migrate")+`, depends_on: [install]}
  - {id: check, run: 'cat "$PORT" >> @OUT/trace', inputs: {PORT: install}, depends_on: [migrate]}
- {id: unknown, server: db-1, nodes: [{id: n, run: 'echo stranger >> @OUT/trace', on_error: Continue}]}
`, `composition: {formulas: [{formula_id: db}, {formula_id: unknown}]}`)
	f.file("taskservs/postgres/install", "#!/bin/sh\n[ -n \"$SSH_CONNECTION\" ] && echo $port\n")

	first := f.Start("dag", "run", f.dir)
	f.awaitTrace("migrate")
	sshd.SetDown(false)
	first.Kill()
	second := f.Start("dag", "run", f.dir, "--json")
	second.AwaitLog("db::migrate")
	sshd.SetDown(false)
	f.release()

	ran := harness.Decode[report](second.Wait().Exits(0))
	require.Equal(t, []string{"migrate", "5432"}, f.trace())
	require.Contains(t, ran.task("unknown::n").Reason, "Host key verification failed")
}
