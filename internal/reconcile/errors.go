package reconcile

import (
	"errors"
	"io/fs"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"
	"gocloud.dev/gcerrors"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/graph/store"
)

// Classify makes a diagnostic of an error that only a person can mend. Any
// other, such as a server that is down, may pass and is returned as it is.
func Classify(err error) error {
	switch {
	case err == nil || diag.Holds(err):
		return err
	case isAny(err, store.ErrConflict, store.ErrInvalid, store.ErrUnsupported, store.ErrNotFound):
		return diag.Errorf("graph_change_failed", "%v", err).WithRemedy("`kedge cluster plan` shows what is left to do")
	case isAny(err, fs.ErrPermission, fs.ErrExist, syscall.EROFS, syscall.ENOTDIR, syscall.EISDIR, syscall.ENAMETOOLONG, blobstore.ErrNoBucket),
		gcerrors.Code(err) == gcerrors.PermissionDenied, isDatabaseRefusal(err):
		return diag.Errorf("storage_unusable", "%v", err).WithRemedy("check the storage root, and that Kedge may write to it and to the graphs' database")
	}
	return err
}

func isAny(err error, kinds ...error) bool {
	for _, kind := range kinds {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

// isDatabaseRefusal covers a bad URL, a failed login, an unknown database, a
// missing privilege and an exceeded limit.
func isDatabaseRefusal(err error) bool {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		class := refusal.Code[:2]
		return class == "28" || class == "3D" || class == "42" || class == "54"
	}
	return errors.As(err, new(*pgconn.ParseConfigError))
}
