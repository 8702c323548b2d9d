package ledger

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/kedgeworks/kedge/internal/cluster"
	"github.com/kedgeworks/kedge/internal/diag"
)

const (
	approvalsDir = Dir + "/approvals/"
	intentsDir   = Dir + "/recoveries/"
	waitingKey   = Dir + "/waiting.json"
	identityKey  = Dir + "/root.json"
	lockKey      = Dir + "/lock.json"
)

// Pending is a stored intent. Intent is nil if the file holds none.
type Pending struct {
	ID     string
	Path   string
	Intent *cluster.Intent
}

// Pending returns the intents that have not been settled.
func (l *Ledger) Pending(ctx context.Context) (all []Pending, err error) {
	ids, err := l.names(ctx, intentsDir)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		key := intentsDir + id + ".json"
		data, found, err := l.read(ctx, key)
		if err != nil {
			return nil, err
		}
		if !found {
			continue // settled since the listing
		}
		pending := Pending{ID: id, Path: l.path(key)}
		var intent cluster.Intent
		err = json.Unmarshal(data, &intent)
		if intent.Version > cluster.FormatVersion {
			return nil, diag.Pos{Path: pending.Path}.Errorf("unsupported_recovery_sidecar_version",
				"an apply of a newer Kedge is unfinished").WithRemedy("upgrade Kedge, and apply again")
		}
		if err == nil && intent.ID == id && intent.Plan.ConfigDigest == intent.Config.Resources.Digest() {
			pending.Intent = &intent
		}
		all = append(all, pending)
	}
	return all, nil
}

// PutIntent stores an intent.
func (l *Ledger) PutIntent(ctx context.Context, intent *cluster.Intent) error {
	return l.write(ctx, intentsDir+intent.ID+".json", cluster.Encode(intent))
}

// RemoveIntent removes an intent that has been settled.
func (l *Ledger) RemoveIntent(ctx context.Context, id string) error {
	return l.bucket.Delete(ctx, intentsDir+id+".json")
}

// Approvals returns the approvals that head has not used, and warns of files
// that hold none.
func (l *Ledger) Approvals(ctx context.Context, head cluster.State) (approvals []cluster.Approval, warnings diag.List, err error) {
	ids, err := l.names(ctx, approvalsDir)
	if err != nil {
		return nil, nil, err
	}
	for _, id := range ids {
		if _, used := head.Approvals[id]; used {
			continue
		}
		key := approvalsDir + id + ".json"
		data, _, err := l.read(ctx, key)
		if err != nil {
			return nil, nil, err
		}
		if approval, ok := decodeApproval(data); ok {
			approvals = append(approvals, approval)
		} else {
			warnings.Add(diag.Pos{Path: l.path(key)}.Warnf("invalid_approval_artifact", "this is not an approval, and is ignored").WithRemedy("remove it"))
		}
	}
	return approvals, warnings, nil
}

func decodeApproval(data []byte) (approval cluster.Approval, ok bool) {
	err := json.Unmarshal(data, &approval)
	return approval, err == nil && approval.Version == cluster.FormatVersion && approval.ApprovedBy != ""
}

// PutApproval stores an approval, and returns the one that counts: the first.
func (l *Ledger) PutApproval(ctx context.Context, approval cluster.Approval) (cluster.Approval, error) {
	key := approvalsDir + approval.ID + ".json"
	stored, err := l.create(ctx, key, cluster.Encode(approval))
	if err != nil {
		return approval, err
	}
	if first, ok := decodeApproval(stored); ok && first.Binding == approval.Binding {
		return first, nil
	}
	return approval, l.write(ctx, key, cluster.Encode(approval))
}

// Waiting returns the notice of the apply that waits for approval, or nil.
func (l *Ledger) Waiting(ctx context.Context) (*cluster.Waiting, error) {
	data, _, err := l.read(ctx, waitingKey)
	var waiting cluster.Waiting
	if json.Unmarshal(data, &waiting) == nil && waiting.Version == cluster.FormatVersion {
		return &waiting, nil
	}
	return nil, err
}

// SetWaiting replaces the notice, or removes it if waiting is nil.
func (l *Ledger) SetWaiting(ctx context.Context, waiting *cluster.Waiting) error {
	if waiting == nil {
		return l.bucket.Delete(ctx, waitingKey)
	}
	return l.write(ctx, waitingKey, cluster.Encode(waiting))
}

type identity struct {
	Version   int    `json:"version"`
	Namespace string `json:"graph_namespace"`
}

// Namespace returns the name that sets this root's graphs apart in a shared
// database, or "" if none has been pinned.
func (l *Ledger) Namespace(ctx context.Context) (string, error) {
	data, found, err := l.read(ctx, identityKey)
	if !found {
		return "", err
	}
	return l.decodeNamespace(data)
}

// PinNamespace records the namespace unless there is one, and returns the one
// that holds. The root can then move, or be reached by another address.
func (l *Ledger) PinNamespace(ctx context.Context, namespace string) (string, error) {
	data, err := l.create(ctx, identityKey, cluster.Encode(identity{cluster.FormatVersion, namespace}))
	if err != nil {
		return "", err
	}
	return l.decodeNamespace(data)
}

func (l *Ledger) decodeNamespace(data []byte) (string, error) {
	var id identity
	if json.Unmarshal(data, &id) != nil || id.Version != cluster.FormatVersion || id.Namespace == "" {
		return "", diag.Pos{Path: l.path(identityKey)}.Errorf(cluster.CodeInvalidState, "the file names no graph namespace").
			WithRemedy("restore it from a backup")
	}
	return id.Namespace, nil
}

// ForeignLock returns the id in a lock.json. Kedge writes none and heeds none,
// but a root that omnigraph has used may hold one.
func (l *Ledger) ForeignLock(ctx context.Context) (id string, found bool, err error) {
	data, found, err := l.read(ctx, lockKey)
	var lock struct {
		ID string `json:"lock_id"`
	}
	if found && json.Unmarshal(data, &lock) != nil {
		return "", true, nil
	}
	return lock.ID, found, err
}

// RemoveForeignLock removes lock.json.
func (l *Ledger) RemoveForeignLock(ctx context.Context) error {
	if err := l.bucket.Delete(ctx, lockKey); err != nil {
		return fmt.Errorf("remove the lock: %w", err)
	}
	return nil
}
