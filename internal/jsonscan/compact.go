package jsonscan

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// Compact copies one JSON value without its white space or byte order mark.
// The input must be valid: Compact does not check it.
func Compact(w io.Writer, r io.Reader) error {
	return (&compactor{}).copy(w, r, "", "")
}

// CompactLines copies JSON Lines as one compact array of the lines. The input
// must be valid: CompactLines does not check it.
func CompactLines(w io.Writer, r io.Reader) error {
	return (&compactor{lines: true}).copy(w, r, "[", "]")
}

// compactor keeps its place between chunks, so a string may be of any length.
type compactor struct {
	lines    bool
	inString bool
	escaped  bool // the last byte was a backslash in a string
	wrote    bool // a value has been written
	newLine  bool // a line has ended since the last byte of a value
}

func (c *compactor) copy(w io.Writer, r io.Reader, open, end string) error {
	in := bufio.NewReader(r)
	head, err := in.Peek(len(byteOrderMark))
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	chunk, out := make([]byte, readSize/2), []byte(open)
	if bytes.Equal(head, byteOrderMark) {
		_, _ = in.Discard(len(head)) // cannot fail after Peek
	}
	for {
		n, err := in.Read(chunk)
		out = c.append(out, chunk[:n])
		done := errors.Is(err, io.EOF)
		if done {
			out = append(out, end...)
		} else if err != nil {
			return err
		}
		if _, err := w.Write(out); err != nil || done {
			return err
		}
		out = out[:0]
	}
}

func (c *compactor) append(dst, src []byte) []byte {
	for i := 0; i < len(src); i++ {
		if c.inString && !c.escaped {
			n, _ := plainPrefix(src[i:])
			dst = append(dst, src[i:i+n]...)
			if i += n; i == len(src) {
				break
			}
		}
		switch b := src[i]; {
		case c.inString:
			c.inString = c.escaped || b != '"'
			c.escaped = !c.escaped && b == '\\'
			dst = append(dst, b)
		case b <= ' ':
			c.newLine = c.newLine || b == '\n'
		default:
			if c.lines && c.newLine && c.wrote {
				dst = append(dst, ',')
			}
			c.inString, c.wrote, c.newLine = b == '"', true, false
			dst = append(dst, b)
		}
	}
	return dst
}

// AppendCompact appends one valid JSON value without its white space.
func AppendCompact(dst, value []byte) []byte {
	return (&compactor{}).append(dst, value)
}

// ItemLines returns a writer that takes one compact, valid array, and writes
// each of its items to w on a line of its own.
func ItemLines(w io.Writer) io.Writer { return &itemLines{w: w} }

type itemLines struct {
	w                 io.Writer
	out               []byte
	depth             int
	inString, escaped bool
	hasItems          bool
}

func (l *itemLines) Write(src []byte) (int, error) {
	l.out = l.out[:0]
	for _, b := range src {
		switch {
		case l.inString:
			l.inString = l.escaped || b != '"'
			l.escaped = !l.escaped && b == '\\'
		case b == '"':
			l.inString = true
		case b == '[' || b == '{':
			if l.depth++; l.depth == 1 {
				continue
			}
		case b == ']' || b == '}':
			if l.depth--; l.depth == 0 && !l.hasItems {
				continue
			} else if l.depth == 0 {
				b = '\n'
			}
		case b == ',' && l.depth == 1:
			b = '\n'
		}
		l.out, l.hasItems = append(l.out, b), true
	}
	_, err := l.w.Write(l.out)
	return len(src), err
}
