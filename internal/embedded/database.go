package embedded

import (
	"errors"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/server/common/config"
	sqliteplugin "go.temporal.io/server/common/persistence/sql/sqlplugin/sqlite"
	"go.temporal.io/server/schema/sqlite"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/schemas"
)

// databaseFile is named for Temporal's schema, which has no upgrade path on
// SQLite. A release that needs another starts a new file, and recovers from the log.
const databaseFile = "temporal-1.32.db"

const historyRetention = 7 * 24 * time.Hour

// prepareDatabase creates the database if it is missing. It appears whole or not at all.
func prepareDatabase(dir, namespace string) (*config.SQL, error) {
	path := filepath.Join(dir, databaseFile)
	_, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		err = createDatabase(path, namespace)
	}
	// NORMAL keeps the file whole through a power cut. What it may lose, `kedge recover` restores.
	return connection(path, map[string]string{"mode": "rw", "journal_mode": "WAL", "synchronous": "NORMAL"}), err
}

func createDatabase(path, namespace string) error {
	draft := path + ".new"
	if err := atomicfile.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	for _, leftover := range []string{draft, path + "-wal", path + "-shm"} {
		if err := os.RemoveAll(leftover); err != nil {
			return err
		}
	}
	keywords := map[string]enums.IndexedValueType{}
	for _, name := range schemas.SearchAttributeNames() {
		keywords[name] = enums.INDEXED_VALUE_TYPE_KEYWORD
	}
	registered, err := sqlite.NewNamespaceConfig(clusterName, namespace, false, keywords)
	if err != nil {
		return err
	}
	registered.Detail.Config.Retention = durationpb.New(historyRetention)
	database := connection(draft, map[string]string{"mode": "rwc", "journal_mode": "MEMORY", "synchronous": "OFF"})
	if err := sqlite.SetupSchema(database); err != nil {
		return err
	}
	if err := sqlite.CreateNamespaces(database, registered); err != nil {
		return err
	}
	content, err := os.ReadFile(draft)
	if err != nil {
		return err
	}
	return errors.Join(atomicfile.Write(path, content, 0o600), os.Remove(draft))
}

var connections atomic.Int64

func connection(path string, attributes map[string]string) *config.SQL {
	// The plugin keeps a connection for ever under its attributes. A different
	// timeout each time keeps it from reusing one to a file since deleted.
	attributes["busy_timeout"] = strconv.FormatInt(10_000+connections.Add(1), 10)
	return &config.SQL{PluginName: sqliteplugin.PluginName, DatabaseName: (&url.URL{Path: path}).EscapedPath(), ConnectAttributes: attributes}
}
