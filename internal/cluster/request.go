package cluster

import (
	"encoding/json"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Request is all that an apply needs. It is stored as a bundle, and it is what
// a saved plan holds.
type Request struct {
	Version int    `json:"version"`
	Storage string `json:"storage"` // an absolute path or a bucket URL
	// ConfigDir is the directory that named Storage, if one did. It is only shown.
	ConfigDir string `json:"config_dir,omitempty"`
	// Config is the content to apply, unless Rollback names a revision's.
	Config   *Config `json:"config,omitempty"`
	Rollback string  `json:"rollback,omitempty"`
	// Reviewed, if set, is the only plan that may be carried out.
	Reviewed *Plan `json:"plan,omitempty"`
}

// DecodeRequest reads a bundle or a saved plan, and checks that its parts agree.
func DecodeRequest(path string, data []byte) (Request, error) {
	refuse := func(format string, args ...any) (Request, error) {
		return Request{}, diag.Pos{Path: path}.Errorf("invalid_saved_plan", format, args...).WithRemedy("make a new one with `kedge cluster plan --out FILE`")
	}
	var r Request
	if err := json.Unmarshal(data, &r); err != nil {
		return refuse("this is not a saved plan: %v", err)
	}
	switch {
	case r.Version > FormatVersion:
		return refuse("the plan has version %d, and this Kedge reads version %d", r.Version, FormatVersion)
	case r.Version != FormatVersion || r.Storage == "" || (r.Config == nil) == (r.Rollback == ""):
		return refuse("this is not a saved plan")
	case r.Config == nil:
		return r, nil
	case r.Reviewed != nil && r.Reviewed.ConfigDigest != r.Config.Resources.Digest():
		return refuse("the plan has been altered: it does not match the content beside it")
	}
	for _, address := range r.Config.Resources.Addresses() {
		if address.HasBlob() && Digest([]byte(r.Config.Texts[address])) != r.Config.Resources[address].Digest {
			return refuse("the text of %s has been altered", address)
		}
	}
	return r, nil
}

// CheckReviewed refuses a plan other than the one that was saved.
func (r Request) CheckReviewed(plan *Plan) error {
	const remedy = "plan again, and review the new plan"
	switch {
	case r.Reviewed == nil:
		return nil
	case r.Reviewed.BaseCAS != plan.BaseCAS:
		return diag.Errorf("saved_plan_stale", "the ledger has moved: the plan was made at revision %d, and the ledger is at revision %d",
			r.Reviewed.BaseRevision, plan.BaseRevision).WithRemedy(remedy)
	case r.Reviewed.Fingerprint() != plan.Fingerprint():
		return diag.Errorf("saved_plan_stale", "storage has drifted since the plan was made, so other changes are needed").WithRemedy(remedy)
	}
	return nil
}

// concurrentWithin is how close two requests must be to count as simultaneous.
const concurrentWithin = time.Minute

// OvertakenBy reports whether the other apply was requested well after this one.
// This one must then have been interrupted, and would bring back old content.
func (o Origin) OvertakenBy(other Origin, now time.Time) bool {
	late := o.RequestedAt.Add(concurrentWithin)
	return now.After(late) && other.RequestedAt.After(late)
}
