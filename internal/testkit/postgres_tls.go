package testkit

import (
	"context"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// RequireTLS makes the server refuse all but TLS connections with the password,
// which must be a plain word. URL no longer works afterwards.
func (s *PostgresServer) RequireTLS(certPEM, keyPEM []byte, password string) {
	s.t.Helper()
	for name, content := range map[string][]byte{
		"server.crt": certPEM, "server.key": keyPEM, "pg_hba.conf": []byte("hostssl all all 127.0.0.1/32 scram-sha-256\n"),
	} {
		path := filepath.Join(s.dataDir, name)
		require.NoError(s.t, os.WriteFile(path, content, 0o600))
		if s.account != nil {
			require.NoError(s.t, os.Chown(path, int(s.account.Uid), int(s.account.Gid)))
		}
	}
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.URL)
	require.NoError(s.t, err)
	for _, statement := range []string{"ALTER ROLE kedge PASSWORD '" + password + "'", "ALTER SYSTEM SET ssl = on", "SELECT pg_reload_conf()"} {
		_, err := conn.Exec(ctx, statement)
		require.NoError(s.t, err)
	}
	require.NoError(s.t, conn.Close(ctx))
	Eventually(s.t, "PostgreSQL refuses plain connections", func() bool {
		conn, err := pgx.Connect(ctx, s.URL)
		return err != nil || conn.Close(ctx) != nil
	})
}
