package jsonscan

import (
	"bufio"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"unicode/utf8"
)

// Quote copies any bytes as one JSON string. A byte that is not UTF-8 becomes
// one of \udc80 to \udcff, as in Python's surrogateescape, so nothing is lost.
func Quote(w io.Writer, r io.Reader) error {
	in, out := make([]byte, readSize/2), []byte{'"'}
	for held := 0; ; out = out[:0] {
		n, err := r.Read(in[held:])
		done := errors.Is(err, io.EOF)
		if err != nil && !done {
			return err
		}
		var rest []byte
		out, rest = appendEscaped(out, in[:held+n], done)
		if held = copy(in, rest); done {
			out = append(out, '"')
		}
		if _, err := w.Write(out); err != nil || done {
			return err
		}
	}
}

// appendEscaped leaves the start of a character for later, unless text is the last of all.
func appendEscaped(dst, text []byte, last bool) (out, rest []byte) {
	for len(text) > 0 {
		c, size := text[0], 1
		switch {
		case c >= utf8.RuneSelf:
			if !last && !utf8.FullRune(text) {
				return dst, text
			}
			if _, size = utf8.DecodeRune(text); size == 1 {
				dst = append(dst, '\\', 'u', 'd', 'c', hexDigits[c>>4], hexDigits[c&0xf])
			} else {
				dst = append(dst, text[:size]...)
			}
		case c < ' ' || c == '"' || c == '\\':
			dst = appendEscape(dst, c)
		default:
			dst = append(dst, c)
		}
		text = text[size:]
	}
	return dst, nil
}

var errNotQuoted = errors.New("the input is not a string that Quote wrote")

// Unquote undoes Quote.
func Unquote(w io.Writer, r io.Reader) error {
	in, out := bufio.NewReaderSize(r, readSize/2), bufio.NewWriterSize(w, readSize/2)
	if c, err := in.ReadByte(); err != nil || c != '"' {
		return errors.Join(errNotQuoted, err)
	}
	for {
		c, err := in.ReadByte()
		if c == '"' {
			return out.Flush()
		}
		if c == '\\' {
			c, err = readEscape(in)
		}
		if err != nil {
			return errors.Join(errNotQuoted, err)
		}
		if err := out.WriteByte(c); err != nil {
			return err
		}
	}
}

func readEscape(in *bufio.Reader) (byte, error) {
	letter, err := in.ReadByte()
	if i := strings.IndexByte(escapeLetters, letter); i >= 0 {
		return escapedBytes[i], nil
	} else if err != nil {
		return 0, err
	}
	var digits [4]byte
	var unit [2]byte
	if _, err := io.ReadFull(in, digits[:]); err != nil {
		return 0, err
	}
	_, err = hex.Decode(unit[:], digits[:])
	return unit[1], err
}
