// Package userfile reads the files that people write. It gives the same result
// for a byte-order mark, UTF-16 or CRLF as for a clean file, and decodes YAML
// and JSON strictly, reporting every problem with its line in one pass.
package userfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/kedgeworks/kedge/internal/diag"
)

// MaxBytes is the size of the largest file that Read accepts.
const MaxBytes = 32 << 20

// Read returns the text of a file as Clean leaves it.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, Unreadable(path, err)
	}
	defer func() { _ = file.Close() }()
	raw, err := io.ReadAll(io.LimitReader(file, MaxBytes+1))
	if err != nil {
		return nil, Unreadable(path, err)
	}
	return Clean(path, raw)
}

// Unreadable words the failure to open or read a file that a person named.
func Unreadable(path string, err error) error {
	at := diag.Pos{Path: path}
	if errors.Is(err, fs.ErrNotExist) {
		return at.Errorf("file_not_found", "no such file").WithRemedy("check the path, or create the file")
	}
	return at.Errorf("file_unreadable", "%v", err).WithRemedy("check that it is a file that you may read")
}

// Clean turns the bytes of the named file into UTF-8 with LF line ends and no
// byte-order mark. It refuses other encodings, which it could only guess at.
func Clean(path string, raw []byte) ([]byte, error) {
	if len(raw) > MaxBytes {
		return nil, diag.Pos{Path: path}.Errorf("file_too_large", "the file is larger than %d MiB", MaxBytes>>20).
			WithRemedy("split it, or check that this is the right file")
	}
	text, err := io.ReadAll(NewReader(bytes.NewReader(raw)))
	if err != nil {
		return nil, Unreadable(path, err)
	}
	if bytes.IndexByte(text, '\r') >= 0 { // ReplaceAll copies even where it finds nothing
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	number := 0
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return nil, diag.Pos{Path: path, Line: number}.Errorf("file_encoding", "this line is not UTF-8 text").
				WithRemedy("save the file as UTF-8")
		}
	}
	return text, nil
}

// NewReader streams r as UTF-8 without a byte-order mark, for files too large
// for Read. It leaves line ends and invalid bytes to the caller.
func NewReader(r io.Reader) io.Reader {
	in := bufio.NewReader(r)
	head, _ := in.Peek(3) // a read error comes again with the first Read
	fromUTF16 := func(order unicode.Endianness) io.Reader {
		return transform.NewReader(in, unicode.UTF16(order, unicode.UseBOM).NewDecoder())
	}
	switch {
	case len(head) < 2:
	case bytes.Equal(head, []byte{0xEF, 0xBB, 0xBF}):
		_, _ = in.Discard(3)
	case head[0] == 0xFF && head[1] == 0xFE, head[0] != 0 && head[1] == 0:
		return fromUTF16(unicode.LittleEndian)
	case head[0] == 0xFE && head[1] == 0xFF, head[0] == 0 && head[1] != 0:
		return fromUTF16(unicode.BigEndian)
	}
	return in
}
