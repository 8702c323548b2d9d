package source

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/extract"
	"github.com/kedgeworks/kedge/internal/jsonscan"
	"github.com/kedgeworks/kedge/schemas"
)

// PutResult makes a result durable, or small enough for its event, and
// describes it. Bytes that are not in the format give a diagnostic.
func (s *Store) PutResult(ctx context.Context, urn schemas.URN, format schemas.Format, body io.Reader) (*schemas.Result, error) {
	head, err := io.ReadAll(io.LimitReader(body, int64(s.inlineLimit)+1))
	if err != nil {
		return nil, err
	}
	var result *schemas.Result
	if len(head) <= s.inlineLimit && utf8.Valid(head) { // an event is JSON, and so must be UTF-8
		result, err = inline(format, head)
	} else {
		result, err = s.store(ctx, urn, format, io.MultiReader(bytes.NewReader(head), body))
	}
	if syntax, ok := errors.AsType[*jsonscan.SyntaxError](err); ok {
		return nil, diag.Errorf("bad_output", "the output is not %s: %v", format, syntax).
			WithRemedy("print only %s on standard output, or declare the output as text", format)
	}
	return result, err
}

// WriteValue writes the JSON value of a result's bytes, which must be valid in their format.
func WriteValue(w io.Writer, format schemas.Format, body io.Reader) error {
	switch format {
	case schemas.FormatText:
		return jsonscan.Quote(w, body)
	case schemas.FormatJSONL:
		return jsonscan.CompactLines(w, body)
	default:
		return jsonscan.Compact(w, body)
	}
}

func inline(format schemas.Format, data []byte) (*schemas.Result, error) {
	extracted, err := summarize(format, bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	var value bytes.Buffer
	err = WriteValue(&value, format, bytes.NewReader(data))
	sum := sha256.Sum256(data)
	return &schemas.Result{
		Format: format, Size: int64(len(data)), SHA256: hex.EncodeToString(sum[:]), Inline: value.Bytes(), Extracted: extracted,
	}, err
}

func (s *Store) store(ctx context.Context, urn schemas.URN, format schemas.Format, body io.Reader) (*schemas.Result, error) {
	// Two processes may capture one step at once, so each writes its own object.
	capture := rand.Text()
	result := &schemas.Result{Format: format, Source: fmt.Sprintf("results/%s/%s/%s", urn.Execution, urn.IdempotencyKey(), capture)}
	toExtract, fromStore := io.Pipe()
	var group errgroup.Group
	group.Go(func() (err error) {
		result.Extracted, err = summarize(format, toExtract)
		toExtract.CloseWithError(err)
		return err
	})
	id := urn.Execution.String() + "." + capture
	info, digest, err := s.upload(ctx, id, jetstream.ObjectMeta{Name: result.Source, Description: urn.String()}, io.TeeReader(body, fromStore))
	fromStore.CloseWithError(err)
	if invalid := group.Wait(); err == nil && invalid != nil {
		_ = s.purge(ctx, chunkPrefix+id) // else garbage collection does
		err = invalid
	}
	if err != nil {
		return nil, err
	}
	result.Size, result.SHA256 = int64(info.Size), digest
	_, err = s.describe(ctx, info, 0) // nobody else has the name, so a conflict is a lost ack
	return result, err
}

// summarize reads body to its end, and so checks it.
func summarize(format schemas.Format, body io.Reader) ([]byte, error) {
	switch format {
	case schemas.FormatText:
		quoted, quoting := io.Pipe()
		go func() { quoting.CloseWithError(jsonscan.Quote(quoting, body)) }()
		defer func() { _ = quoted.Close() }()
		return extract.JSON(quoted)
	case schemas.FormatJSONL:
		return extract.Lines(body)
	default:
		return extract.JSON(body)
	}
}
