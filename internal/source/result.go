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
	if len(head) <= s.inlineLimit && (format != schemas.FormatText || utf8.Valid(head)) {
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

func inline(format schemas.Format, data []byte) (*schemas.Result, error) {
	var value bytes.Buffer
	var err error
	switch format {
	case schemas.FormatText:
		value.Write(schemas.MustJSON(string(data)))
	case schemas.FormatJSONL:
		err = jsonscan.CompactLines(&value, bytes.NewReader(data))
	default:
		err = jsonscan.Compact(&value, bytes.NewReader(data))
	}
	if err != nil {
		return nil, err
	}
	extracted, err := extract.JSON(bytes.NewReader(value.Bytes()))
	sum := sha256.Sum256(data)
	return &schemas.Result{
		Format: format, Size: int64(len(data)), SHA256: hex.EncodeToString(sum[:]), Inline: value.Bytes(), Extracted: extracted,
	}, err
}

func (s *Store) store(ctx context.Context, urn schemas.URN, format schemas.Format, body io.Reader) (*schemas.Result, error) {
	// Two processes may capture one step at once, so each writes its own object.
	result := &schemas.Result{Format: format, Source: fmt.Sprintf("results/%s/%s/%s", urn.Execution, urn.IdempotencyKey(), rand.Text())}
	hash := sha256.New()
	toExtract, fromStore := io.Pipe()
	var group errgroup.Group
	group.Go(func() (err error) {
		result.Extracted, err = summarize(format, toExtract)
		toExtract.CloseWithError(err)
		return err
	})
	info, err := s.objects.Put(ctx, jetstream.ObjectMeta{Name: result.Source}, io.TeeReader(body, io.MultiWriter(hash, fromStore)))
	fromStore.CloseWithError(err)
	if err := errors.Join(group.Wait(), err); err != nil {
		return nil, err
	}
	result.Size, result.SHA256 = int64(info.Size), hex.EncodeToString(hash.Sum(nil))
	return result, nil
}

func summarize(format schemas.Format, body io.Reader) ([]byte, error) {
	switch format {
	case schemas.FormatText:
		_, err := io.Copy(io.Discard, body)
		return nil, err
	case schemas.FormatJSONL:
		return extract.Lines(body)
	default:
		return extract.JSON(body)
	}
}
