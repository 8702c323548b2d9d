package manifest

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/userfile"
)

// The codes of the diagnostics with which a manifest is refused.
const (
	CodeNoTrustRoots         = "no_trust_roots"
	CodeParse                = "manifest_parse"
	CodeUnsupportedAlgorithm = "unsupported_algorithm"
	CodeBadSignature         = "bad_signature"
	CodeSchemaVersion        = "schema_version_unsupported"
	CodeInvalid              = "manifest_invalid"
	CodeNotSigned            = "not_signed"
	CodeRejectedBefore       = "rejected_before_timestamp"
	CodeStale                = "stale"
	CodeFutureDated          = "future_dated"
	CodeDowngrade            = "manifest_downgrade"
	CodeNotAssigned          = "not_assigned"
)

// Parse reads and checks a manifest without looking at any signature. The
// name serves messages. Unknown keys are ignored, as the format demands.
func Parse(name string, data []byte) (*Fleet, error) {
	doc, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	return doc.fleet()
}

// document is well-formed JSON that has not been interpreted yet.
type document struct {
	name      string
	text      []byte
	canonical []byte
}

func readDocument(name string, data []byte) (document, error) {
	text, err := userfile.Clean(name, data)
	if err != nil {
		return document{}, err
	}
	doc := document{name: name, text: text}
	if doc.canonical, err = canonicalize(text); err == nil {
		return doc, nil
	}
	// Only the slower reader knows lines.
	if _, located := doc.tree(); located != nil {
		first := diag.From(located)[0]
		first.Code, first.Path = CodeParse, name
		return document{}, first
	}
	return document{}, diag.Pos{Path: name}.Errorf(CodeParse, "not JSON that can be signed: %v", err).
		WithRemedy("generate the file again")
}

// canonicalize returns the RFC 8785 form of JSON text, which is what a signature covers.
func canonicalize(text []byte) ([]byte, error) {
	value := jsontext.Value(bytes.Clone(text))
	if err := value.Canonicalize(); err != nil {
		return nil, err
	}
	// The library turns a number beyond a float64 into the largest one, where the RFC refuses it.
	if bytes.Contains(value, []byte("1.7976931348623157e+308")) && json.Unmarshal(text, new(any)) != nil {
		return nil, errors.New("a number is too large")
	}
	return value, nil
}

func (d document) tree() (*userfile.Node, error) { return userfile.Parse(".json", d.text) }

// decode checks the version first, since another version may have any shape.
func (d document) decode(into any) error {
	var head struct {
		SchemaVersion json.RawMessage `json:"schemaVersion"`
	}
	if json.Unmarshal(d.canonical, &head) != nil || string(head.SchemaVersion) != strconv.Itoa(SchemaVersion) {
		return d.locator()("schemaVersion").Errorf(CodeSchemaVersion, "schemaVersion is not %d", SchemaVersion).
			WithRemedy("check that this is the right file, or upgrade Kedge")
	}
	err := json.Unmarshal(d.canonical, into)
	if err == nil {
		return nil
	}
	at := diag.Pos{Path: d.name}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if again, ok := errors.AsType[*json.UnmarshalTypeError](json.Unmarshal(d.text, into)); ok {
			at.Line = lineAt(d.text, again.Offset)
		}
		return at.Errorf(CodeParse, "%s cannot be a JSON %s", mismatch.Field, mismatch.Value).WithRemedy("correct its type")
	}
	if bad, ok := errors.AsType[*time.ParseError](err); ok {
		return at.Errorf(CodeParse, "%q is not a time", bad.Value).WithRemedy("write it like 2026-06-01T12:00:00Z")
	}
	return at.Errorf(CodeParse, "%v", err)
}

func lineAt(text []byte, offset int64) int {
	return 1 + bytes.Count(text[:min(int(offset), len(text))], []byte("\n"))
}

func (d document) fleet() (*Fleet, error) {
	fleet := new(Fleet)
	if err := d.decode(fleet); err != nil {
		return nil, err
	}
	if err := fleet.validate(d.locator()).Err(); err != nil {
		return nil, err
	}
	return fleet, nil
}

// locator finds the place of a value by its keys and list indexes, or else of
// the nearest value around it.
type locator func(path ...string) diag.Pos

func (d document) locator() locator {
	tree := sync.OnceValues(d.tree)
	return func(path ...string) diag.Pos {
		root, _ := tree()
		return locate(d.name, root, path)
	}
}

func locate(name string, node *userfile.Node, path []string) diag.Pos {
	if node == nil {
		return diag.Pos{Path: name}
	}
	for _, step := range path {
		next := node.Get(step)
		if i, err := strconv.Atoi(step); err == nil && i >= 0 && i < len(node.Items) {
			next = node.Items[i]
		}
		if next == nil {
			break
		}
		node = next
	}
	return diag.Pos{Path: name, Line: node.Pos.Line, Column: node.Pos.Column}
}

// UnmarshalJSON also reads the older spelling of an edge, before and after.
func (e *Edge) UnmarshalJSON(data []byte) error {
	var spelled struct{ Gates, Gated, Before, After, Reason string }
	if err := json.Unmarshal(data, &spelled); err != nil {
		return err
	}
	*e = Edge{Gates: spelled.Gates, Gated: spelled.Gated, Reason: spelled.Reason}
	if e.Gates == "" && e.Gated == "" {
		e.Gates, e.Gated = spelled.Before, spelled.After
	}
	return nil
}
