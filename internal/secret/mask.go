package secret

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/url"
	"slices"
	"strings"
)

// mask stands where a secret was.
const mask = "***"

// minDerived is the shortest line or encoding of a secret that is masked in its
// own right. Shorter ones, such as "}", would mask ordinary text.
const minDerived = 8

// Masker replaces secrets in text: each value as it is, its longer lines, and
// its JSON, URL and base64 spellings.
type Masker struct {
	patterns [][]byte // longest first
}

// NewMasker returns a Masker of the values.
func NewMasker(values ...string) *Masker {
	var texts []string
	for _, value := range values {
		texts = append(texts, spellings(value)...)
	}
	slices.Sort(texts)
	m := &Masker{}
	for _, text := range slices.Compact(texts) {
		if text != "" {
			m.patterns = append(m.patterns, []byte(text))
		}
	}
	slices.SortStableFunc(m.patterns, func(a, b []byte) int { return len(b) - len(a) })
	return m
}

func spellings(value string) []string {
	derived := []string{base64.RawStdEncoding.EncodeToString([]byte(value))[:len(value)*4/3]}
	for line := range strings.Lines(value) {
		derived = append(derived, strings.TrimSpace(line))
	}
	derived = slices.DeleteFunc(derived, func(text string) bool { return len(text) < minDerived })
	return append(derived, value, strings.TrimSpace(value), url.QueryEscape(value), inJSON(value, true), inJSON(value, false))
}

func inJSON(value string, escapeHTML bool) string {
	var quoted strings.Builder
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(escapeHTML)
	_ = encoder.Encode(value) // a string always encodes
	return quoted.String()[1 : quoted.Len()-len("\"\n")]
}

// Longest is the length of the longest text that m masks.
func (m *Masker) Longest() int {
	if len(m.patterns) == 0 {
		return 0
	}
	return len(m.patterns[0])
}

// String masks a whole text.
func (m *Masker) String(text string) string {
	masked, _ := m.Append(nil, []byte(text), true)
	return string(masked)
}

// Append masks a piece of a stream onto dst, and says how much of src it used.
// Unless the piece is the last, it leaves an ending that may be the start of a
// secret: pass that again, with what follows. No secret spans the point where it
// stops, so a stream can be resumed from there.
func (m *Masker) Append(dst, src []byte, last bool) (masked []byte, used int) {
	next := make([]int, len(m.patterns)) // where each pattern next occurs
	for i := range next {
		next[i] = -1
	}
	for undecided := -1; ; {
		at, length := len(src), 0
		for i, pattern := range m.patterns {
			if next[i] < used {
				next[i] = indexFrom(src, pattern, used)
			}
			if next[i] < at {
				at, length = next[i], len(pattern)
			}
		}
		if !last && undecided < used {
			undecided = m.firstUnfinished(src, used)
		}
		if !last && undecided <= at {
			return append(dst, src[used:undecided]...), undecided
		}
		if dst = append(dst, src[used:at]...); length == 0 {
			return dst, len(src)
		}
		dst, used = append(dst, mask...), at+length
	}
}

func indexFrom(src, pattern []byte, from int) int {
	if i := bytes.Index(src[from:], pattern); i >= 0 {
		return from + i
	}
	return len(src)
}

// firstUnfinished finds where the rest of src is the start of a longer pattern.
func (m *Masker) firstUnfinished(src []byte, from int) int {
	for at := max(from, len(src)-m.Longest()); at < len(src); at++ {
		for _, pattern := range m.patterns {
			if len(pattern) > len(src)-at && bytes.HasPrefix(pattern, src[at:]) {
				return at
			}
		}
	}
	return len(src)
}

// Reader masks a stream in bounded memory.
func (m *Masker) Reader(r io.Reader) io.Reader {
	if len(m.patterns) == 0 {
		return r
	}
	return &maskedReader{masker: m, source: r, raw: make([]byte, 0, 64<<10+m.Longest())}
}

type maskedReader struct {
	masker *Masker
	source io.Reader
	raw    []byte
	ready  bytes.Buffer
	err    error
}

func (r *maskedReader) Read(p []byte) (int, error) {
	for r.ready.Len() == 0 {
		if r.err != nil {
			return 0, r.err
		}
		var n int
		n, r.err = r.source.Read(r.raw[len(r.raw):cap(r.raw)])
		r.raw = r.raw[:len(r.raw)+n]
		r.ready.Reset()
		masked, used := r.masker.Append(r.ready.AvailableBuffer(), r.raw, errors.Is(r.err, io.EOF))
		r.ready.Write(masked)
		r.raw = r.raw[:copy(r.raw, r.raw[used:])]
	}
	return r.ready.Read(p)
}
