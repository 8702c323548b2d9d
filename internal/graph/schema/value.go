package schema

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Value is a user's datum in its one canonical form: nil, bool, int64, uint64
// (U64), float64, string (also Date, DateTime and Blob), []float32 (Vector) or
// a []Value.
type Value = any

// Decode reads one JSON value as t. Null, or nothing, gives nil: whether that
// is allowed is for the caller to say.
func (t Type) Decode(raw []byte) (Value, error) {
	raw = bytes.TrimSpace(raw)
	switch {
	case len(raw) == 0 || string(raw) == "null":
		return nil, nil
	case t.List:
		return t.decodeList(raw)
	case t.Scalar == Vector:
		return t.decodeVector(raw)
	case raw[0] == '"':
		text, err := jsontext.AppendUnquote(make([]byte, 0, len(raw)), raw)
		if err != nil {
			return nil, errors.New("the string is not valid UTF-8 JSON")
		}
		return t.ParseText(string(text))
	case t.Scalar == Bool && (string(raw) == "true" || string(raw) == "false"):
		return raw[0] == 't', nil
	case t.Numeric() && isNumber(raw):
		return t.ParseText(string(raw))
	case (t.Scalar == Date || t.Scalar == DateTime) && isNumber(raw):
		return fromEpoch(t.Scalar, string(raw))
	}
	return nil, t.mismatch(string(raw))
}

func isNumber(raw []byte) bool { return raw[0] == '-' || raw[0] >= '0' && raw[0] <= '9' }

func (t Type) mismatch(got string) error {
	t.Optional = false
	return fmt.Errorf("expected %s, found %s", t, Excerpt(got))
}

// Excerpt shortens a user's text for a message, and makes it safe to print.
func Excerpt(text string) string {
	short := fmt.Sprintf("%.60s", text)
	if len(short) < len(text) {
		short += "…"
	}
	if strings.ContainsFunc(short, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(short)
	}
	return short
}

func (t Type) decodeList(raw []byte) (Value, error) {
	var items []json.RawMessage
	if json.Unmarshal(raw, &items) != nil {
		return nil, t.mismatch(string(raw))
	}
	list := make([]Value, len(items))
	for i, item := range items {
		v, err := t.Item().Decode(item)
		if err == nil && v == nil {
			err = errors.New("a list cannot hold null")
		}
		if err != nil {
			return nil, fmt.Errorf("item %d: %w", i+1, err)
		}
		list[i] = v
	}
	return list, nil
}

func (t Type) decodeVector(raw []byte) (Value, error) {
	vector := make([]float32, 0, t.Dim)
	if json.Unmarshal(raw, &vector) != nil || bytes.Contains(raw, []byte("null")) {
		return nil, t.mismatch(string(raw))
	}
	if len(vector) != t.Dim {
		return nil, fmt.Errorf("expected %d dimensions, found %d", t.Dim, len(vector))
	}
	return vector, nil
}

// ParseText reads a single value from its text, without quotes.
func (t Type) ParseText(text string) (Value, error) {
	switch t.Scalar {
	case String:
		return text, t.checkString(text)
	case Blob:
		return text, checkBlob(text)
	case Date:
		return parseDate(text)
	case DateTime:
		return parseDateTime(text)
	case F32, F64:
		return t.parseFloat(text)
	case I32, I64, U32, U64:
		return t.parseInteger(text)
	default:
		return nil, t.mismatch(strconv.Quote(text))
	}
}

func (t Type) checkString(text string) error {
	if strings.IndexByte(text, 0) >= 0 {
		return errors.New("a string cannot hold the NUL character")
	}
	if _, found := slices.BinarySearch(t.Enum, text); t.Enum != nil && !found {
		return fmt.Errorf("%.60q is not a value of the enum; %s", text, diag.Suggest(text, t.Enum))
	}
	return nil
}

func checkBlob(text string) error {
	if data, inline := strings.CutPrefix(text, "base64:"); inline {
		if _, err := base64.StdEncoding.DecodeString(data); err != nil {
			return fmt.Errorf("the blob is not valid base64: %w", err)
		}
	}
	return Type{}.checkString(text)
}

// parseFloat keeps an F32 as the float64 nearest to its shortest decimal form,
// so that 0.9 is stored, compared and returned as 0.9.
func (t Type) parseFloat(text string) (Value, error) {
	bits := 64
	if t.Scalar == F32 {
		bits = 32
	}
	f, err := strconv.ParseFloat(text, bits)
	if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
		return nil, t.mismatch(text)
	}
	if f == 0 {
		return 0.0, nil // not -0
	}
	if bits == 32 {
		return strconv.ParseFloat(strconv.FormatFloat(f, 'g', -1, 32), 64)
	}
	return f, nil
}

func (t Type) parseInteger(text string) (Value, error) {
	digits := wholeNumber(text)
	var v Value
	var err error
	switch t.Scalar {
	case I32:
		v, err = strconv.ParseInt(digits, 10, 32)
	case I64:
		v, err = strconv.ParseInt(digits, 10, 64)
	case U32:
		var n uint64
		n, err = strconv.ParseUint(digits, 10, 32)
		v = int64(n)
	default:
		v, err = strconv.ParseUint(digits, 10, 64)
	}
	if errors.Is(err, strconv.ErrRange) {
		return nil, fmt.Errorf("%s is out of range for %s", Excerpt(text), t.Scalar)
	}
	if err != nil {
		return nil, t.mismatch(text)
	}
	return v, nil
}

// wholeNumber rewrites 3.0 and 1e3, as data frames write integers, in digits.
func wholeNumber(text string) string {
	if !strings.ContainsAny(text, ".eE") {
		return text
	}
	if whole, fraction, _ := strings.Cut(text, "."); fraction != "" && strings.Trim(fraction, "0") == "" {
		return whole
	}
	if f, err := strconv.ParseFloat(text, 64); err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53 {
		return strconv.FormatInt(int64(f), 10)
	}
	return text
}

// Convert returns a value of a compatible type as a value of t.
func (t Type) Convert(v Value) (Value, error) {
	switch v := v.(type) {
	case nil, bool, []float32:
		return v, nil
	case []Value:
		list := make([]Value, len(v))
		for i, item := range v {
			var err error
			if list[i], err = t.Item().Convert(item); err != nil {
				return nil, fmt.Errorf("item %d: %w", i+1, err)
			}
		}
		return list, nil
	default:
		return t.ParseText(Text(v))
	}
}

// Text writes a single value as ParseText reads it.
func Text(v Value) string {
	switch v := v.(type) {
	case string:
		return v
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64)
	default:
		return fmt.Sprint(v)
	}
}

// Check tests a value of p's type against p's nullability, ranges and patterns.
func (p *Property) Check(v Value) error {
	if v == nil {
		if p.Type.Optional {
			return nil
		}
		return errors.New("a value is required")
	}
	for _, r := range p.ranges {
		if !r.holds(v) {
			return fmt.Errorf("%v is outside @range(%s)", v, r)
		}
	}
	for _, pattern := range p.patterns {
		if !pattern.MatchString(Text(v)) {
			return fmt.Errorf("%.60q does not match @check(%q)", v, pattern)
		}
	}
	return nil
}

// valueRange holds both its ends. Its numbers are exact for every numeric type.
type valueRange struct{ low, high *big.Float }

func newRange(low, high string) (r valueRange, ok bool) {
	r = valueRange{low: parseBound(low, -1), high: parseBound(high, 1)}
	return r, r.low.Cmp(r.high) <= 0
}

func parseBound(text string, openSign int) *big.Float {
	if text == "" {
		return big.NewFloat(math.Inf(openSign))
	}
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return exact(n)
	}
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return exact(n)
	}
	f, _ := strconv.ParseFloat(text, 64) // beyond the range of floats it is infinite, and rightly open
	return exact(f)
}

func exact(number Value) *big.Float {
	switch n := number.(type) {
	case int64:
		return new(big.Float).SetInt64(n)
	case uint64:
		return new(big.Float).SetUint64(n)
	default:
		return big.NewFloat(number.(float64))
	}
}

func (r valueRange) holds(number Value) bool {
	n := exact(number)
	return r.low.Cmp(n) <= 0 && n.Cmp(r.high) <= 0
}

func (r valueRange) String() string {
	end := func(f *big.Float) string {
		if f.IsInf() {
			return ""
		}
		return f.Text('f', -1)
	}
	return end(r.low) + ".." + end(r.high)
}

// KeyID returns the id that the values of a key give a node: the value itself,
// or for several a JSON array of strings.
func KeyID(key []Value) string {
	if len(key) == 1 {
		return Text(key[0])
	}
	id := []byte{'['}
	for _, v := range key {
		id, _ = jsontext.AppendQuote(id, Text(v)) // Decode has refused invalid UTF-8
		id = append(id, ',')
	}
	id[len(id)-1] = ']'
	return string(id)
}
