package results

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/kedgeworks/kedge/internal/barrier"
	"github.com/kedgeworks/kedge/internal/blobstore"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/schemas"
)

// Origin is the tier that a result was read from.
type Origin string

// The origins.
const (
	FromInline Origin = "inline"
	FromObject Origin = "object"
	FromSource Origin = "source"
	FromPeer   Origin = "peer"
)

// fault is what is wrong with an object.
type fault string

const (
	missing     fault = "missing"
	damaged     fault = "damaged"
	unreachable fault = "unreachable"
)

func faultOf(err error) fault {
	switch {
	case errors.Is(err, errDamaged):
		return damaged
	case errors.Is(err, blobstore.ErrNotFound):
		return missing
	}
	return unreachable
}

// Describe returns what a step's event says about its result.
func (t *Tier) Describe(ctx context.Context, urn schemas.URN) (*schemas.Result, error) {
	at := diag.Pos{Path: urn.String()}
	switch outcome, err := barrier.Lookup(ctx, t.log, urn); {
	case err != nil:
		return nil, err
	case outcome == nil:
		return nil, at.Errorf(CodeNotFound, "there is no such result: its step has not ended, never ran, or was collected").
			WithRemedy("`kedge result list %s` shows the results of that execution", urn.Execution)
	case outcome.Result == nil:
		return nil, at.Errorf(CodeNotFound, "the step %s and left no result", outcome.Status).
			WithRemedy("`kedge status %s` says more", urn.Execution)
	default:
		return outcome.Result, nil
	}
}

// Fetch returns a result whose bytes have all matched their digest. The caller must close it.
func (t *Tier) Fetch(ctx context.Context, urn schemas.URN) (*Content, error) {
	content := &Content{URN: urn, tier: t}
	result, err := t.Describe(ctx, urn)
	switch {
	case diag.HasCode(err, CodeNotFound) && t.Remote != nil:
		if remote := t.fetchRemote(ctx, content); !diag.HasCode(remote, CodeNotFound) {
			err = remote
		}
	case err != nil:
	case result.Source == "":
		content.Result, content.Origin, content.file = *result, FromInline, memoryFile{bytes.NewReader(result.Inline)}
	default:
		content.Result = *result
		err = t.fetchLarge(ctx, content)
	}
	if err != nil {
		return nil, err
	}
	reads.WithLabelValues(string(content.Origin)).Inc()
	return content, nil
}

func (t *Tier) fetchRemote(ctx context.Context, c *Content) error {
	format, body, err := t.Remote(ctx, c.URN)
	if err != nil {
		return err
	}
	defer discard(body)
	copied, err := t.spool(copyOf(body))
	c.Result, c.Origin, c.file = schemas.Result{Format: format, Size: copied.size, SHA256: copied.sha256}, FromPeer, copied.File
	return err
}

func (t *Tier) fetchLarge(ctx context.Context, c *Content) error {
	stored, err := t.Stored(ctx, c.URN)
	if err != nil {
		return err
	}
	if stored != nil {
		c.Fallback = t.findObject(ctx, c.URN, *stored, func(body io.ReadCloser) (err error) {
			c.file, err = t.verified(body, stored.Size, stored.SHA256)
			return err
		})
		if c.Fallback == nil || ctx.Err() != nil {
			c.Origin, c.isFeather = FromObject, stored.Format == schemas.ObjectFeather
			return c.Fallback
		}
		fallbacks.WithLabelValues(string(faultOf(c.Fallback))).Inc()
	}
	c.Origin = FromSource
	c.file, err = t.openSource(ctx, c.URN, c.Result)
	if diag.HasCode(err, CodeLost) && c.Fallback != nil && faultOf(c.Fallback) == unreachable {
		return fmt.Errorf("only its bucket holds the result %s: %w", c.URN, c.Fallback) // it may come back
	}
	return err
}

// findObject hands each copy of an object to take, which must close it, until take accepts one.
func (t *Tier) findObject(ctx context.Context, urn schemas.URN, stored schemas.StoredResult, take func(io.ReadCloser) error) (err error) {
	for _, place := range t.places(urn, stored) {
		if err = t.readObject(ctx, place, take); err == nil {
			break
		}
	}
	return err
}

func (t *Tier) readObject(ctx context.Context, place schemas.StoredResult, take func(io.ReadCloser) error) error {
	b, err := t.bucket(ctx, place.Bucket)
	if err != nil {
		return err
	}
	body, err := b.NewReader(ctx, place.Key)
	if err != nil {
		return err
	}
	if err := take(body); err != nil {
		return fmt.Errorf("read %q in %s: %w", place.Key, b, err)
	}
	return nil
}

func (t *Tier) openSource(ctx context.Context, urn schemas.URN, result schemas.Result) (file *os.File, err error) {
	body, err := t.source.OpenObject(ctx, result.Source)
	if err == nil {
		file, err = t.verified(body, result.Size, result.SHA256)
	}
	if errors.Is(err, source.ErrGone) || errors.Is(err, source.ErrDamaged) || errors.Is(err, errDamaged) {
		return nil, diag.Pos{Path: urn.String()}.Errorf(CodeLost, "the result has no sound object, and %v", err).
			WithRemedy("restore the bucket or JetStream from a backup")
	}
	return file, err
}

// Open streams a result in the format that its step produced.
func (t *Tier) Open(ctx context.Context, urn schemas.URN) (io.ReadCloser, error) {
	content, err := t.Fetch(ctx, urn)
	if err != nil {
		return nil, err
	}
	r, w := io.Pipe()
	go func() {
		defer content.Close()
		w.CloseWithError(content.WriteOriginal(w))
	}()
	return r, nil
}

// Value returns the JSON value of a result that its step produced in at most maxBytes.
func (t *Tier) Value(ctx context.Context, urn schemas.URN, maxBytes int64) (json.RawMessage, error) {
	fits := func(result schemas.Result) error {
		if result.Size <= maxBytes {
			return nil
		}
		return diag.Pos{Path: urn.String()}.Errorf(CodeTooLarge, "the result has %d bytes, and at most %d can be held in memory here", result.Size, maxBytes).
			WithRemedy("read it as a file, with `inputs:` or `kedge result get -o FILE`")
	}
	if result, err := t.Describe(ctx, urn); err == nil && fits(*result) != nil { // spares the download
		return nil, fits(*result)
	}
	content, err := t.Fetch(ctx, urn)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	if err := fits(content.Result); err != nil {
		return nil, err
	}
	var value bytes.Buffer
	err = content.WriteJSON(&value)
	return value.Bytes(), err
}
