package results

import (
	"context"
	"errors"
	"io"

	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// RepairReport counts large results by what Repair found.
type RepairReport struct {
	Present    int `json:"present"`
	Rederived  int `json:"rederived"`
	SourceGone int `json:"source_gone"`
	// Errors counts the results that could be neither checked nor rebuilt.
	Errors   int       `json:"errors"`
	Problems diag.List `json:"-"`
}

// maxErrorsInARow keeps a dead bucket from costing a timeout for each of its objects.
const maxErrorsInARow = 10

// Repair checks the objects of some executions, and rebuilds those that are missing or damaged.
func (t *Tier) Repair(ctx context.Context, ids []schemas.ID) (report RepairReport, err error) {
	errorsInARow := map[string]int{} // by bucket
	for _, id := range ids {
		entries, err := t.List(ctx, id)
		if ctx.Err() != nil {
			return report, ctx.Err()
		}
		report.Problems.Add(err) // one broken chain must not keep the rest from being repaired
		for _, entry := range entries {
			if entry.Source == "" {
				continue
			}
			_, bucket := t.Cells.Place(entry.URN)
			if errorsInARow[bucket] == maxErrorsInARow {
				report.Errors++
				continue
			}
			if rebuilt, err := t.repair(ctx, entry); ctx.Err() != nil {
				return report, ctx.Err()
			} else if report.add(entry.URN, rebuilt, err) {
				errorsInARow[bucket] = 0
			} else {
				errorsInARow[bucket]++
			}
		}
	}
	return report, nil
}

// add counts one result, and reports whether its state is now known.
func (r *RepairReport) add(urn schemas.URN, rebuilt bool, err error) bool {
	switch {
	case diag.HasCode(err, CodeNotFound): // collected meanwhile
	case diag.HasCode(err, CodeLost):
		r.SourceGone++
		r.Problems.Add(err)
	case err != nil:
		r.Errors++
		r.Problems.Add(diag.Pos{Path: urn.String()}.Errorf("repair_failed", "%v", err).WithRemedy("run `kedge doctor`, and then repair again"))
		return false
	case rebuilt:
		r.Rederived++
	default:
		r.Present++
	}
	return true
}

func (t *Tier) repair(ctx context.Context, entry Entry) (rebuilt bool, err error) {
	if err = t.Verify(ctx, entry.URN); err == nil {
		return false, nil
	}
	_, failed := t.write(ctx, entry.URN, entry.Result)
	if diag.HasCode(failed, CodeLost) && !NeedsRepair(err) && !errors.Is(err, blobstore.ErrNoBucket) {
		return false, err // the object may well be sound
	}
	return true, failed
}

// Verify reads a result's object to its end, and returns nil only if it is sound.
func (t *Tier) Verify(ctx context.Context, urn schemas.URN) error {
	stored, err := t.Stored(ctx, urn)
	if err != nil {
		return err
	} else if stored == nil {
		return blobstore.ErrNotFound
	}
	return t.findObject(ctx, urn, *stored, func(body io.ReadCloser) error {
		defer discard(body)
		return check(body, stored.Size, stored.SHA256)
	})
}

// NeedsRepair reports whether an error of Verify says that the object is certainly missing or damaged.
func NeedsRepair(err error) bool { return faultOf(err) != unreachable }
