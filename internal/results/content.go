package results

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/feather"
	"github.com/kedgeworks/kedge/internal/jsonscan"
	"github.com/kedgeworks/kedge/internal/source"
	"github.com/kedgeworks/kedge/schemas"
)

// Content is a result that has been fetched and checked. It gives the same
// value whatever its origin, and is not safe for concurrent use.
type Content struct {
	URN    schemas.URN
	Result schemas.Result
	Origin Origin
	// Fallback says why the result's object was passed over, if it was.
	Fallback error

	tier      *Tier
	file      file
	isFeather bool
}

type file interface {
	feather.File
	io.Closer
}

type memoryFile struct{ *bytes.Reader }

func (memoryFile) Close() error { return nil }

// Close frees the content's file.
func (c *Content) Close() { discard(c.file) }

// held is the format of the file, unless it is Feather.
func (c *Content) held() schemas.Format {
	if c.isOriginal() {
		return c.Result.Format
	}
	return schemas.FormatJSON
}

func (c *Content) isOriginal() bool { return c.Origin == FromSource || c.Origin == FromPeer }

func (c *Content) bytes() *io.SectionReader {
	size, _ := c.file.Seek(0, io.SeekEnd) // cannot fail on an open, regular file
	return io.NewSectionReader(c.file, 0, size)
}

// WriteJSON writes the value as compact JSON.
func (c *Content) WriteJSON(w io.Writer) error {
	switch {
	case c.isFeather:
		return feather.Decode(w, c.bytes())
	case c.isOriginal():
		return source.WriteValue(w, c.Result.Format, c.bytes())
	}
	return copyOf(c.bytes())(w)
}

// WriteOriginal writes the result in the format that its step produced: text
// byte for byte, and JSON or JSON Lines compacted.
func (c *Content) WriteOriginal(w io.Writer) error {
	switch {
	case c.Result.Format == schemas.FormatJSONL:
		return c.WriteJSON(jsonscan.ItemLines(w))
	case c.Result.Format != schemas.FormatText:
		return c.WriteJSONLine(w)
	case c.isOriginal():
		return copyOf(c.bytes())(w)
	}
	return jsonscan.Unquote(w, c.bytes())
}

// WriteJSONLine is WriteJSON with a line break after it.
func (c *Content) WriteJSONLine(w io.Writer) error {
	if err := c.WriteJSON(w); err != nil {
		return err
	}
	_, err := io.WriteString(w, "\n")
	return err
}

// errEnough ends a write of which only the start is wanted.
var errEnough = errors.New("enough was written")

type prefixWriter struct{ prefix []byte }

func (p *prefixWriter) Write(data []byte) (int, error) {
	if p.prefix = append(p.prefix, data[:min(len(data), 2)]...); len(p.prefix) >= 2 {
		return 0, errEnough
	}
	return len(data), nil
}

// startsWith looks at up to two bytes of the value. The write that follows reports any error.
func (c *Content) startsWith(prefix string) bool {
	var head prefixWriter
	_ = c.WriteJSON(&head)
	return bytes.HasPrefix(head.prefix, []byte(prefix))
}

// WriteLines writes a line for each item of an array or each row of a table.
// Any other value is one line.
func (c *Content) WriteLines(w io.Writer) error {
	if c.startsWith("[") {
		return c.WriteJSON(jsonscan.ItemLines(w))
	}
	out := bufio.NewWriter(w)
	err := c.asFeather(func(table feather.File) error { return feather.DecodeLines(out, table) })
	if diag.HasCode(err, CodeNotTable) {
		err = c.WriteJSONLine(out)
	}
	return errors.Join(err, out.Flush())
}

// WriteFeather writes a table as an Arrow IPC file.
func (c *Content) WriteFeather(w io.Writer) error {
	return c.asFeather(func(table feather.File) error { return copyOf(table)(w) })
}

// EachRow shows header the names of a table's columns, and then row the cells
// of each row as JSON, empty where absent. An empty array has neither.
func (c *Content) EachRow(header func([]string) error, row func([][]byte) error) error {
	if c.startsWith("[]") {
		return nil
	}
	return c.asFeather(func(table feather.File) error { return feather.Cells(table, header, row) })
}

func (c *Content) asFeather(use func(feather.File) error) error {
	if c.isFeather {
		return use(c.bytes())
	}
	table, err := c.tier.spool(func(w io.Writer) error { return encodeFeather(w, c.held(), c.bytes()) })
	if errors.Is(err, feather.ErrNotTable) {
		return diag.Pos{Path: c.URN.String()}.Errorf(CodeNotTable, "%v", err).
			WithRemedy("use --format json; a table is an array of objects, JSON Lines of objects, or {columns, rows}")
	} else if err != nil {
		return err
	}
	defer discard(table)
	return use(table)
}

func encodeFeather(w io.Writer, format schemas.Format, body io.ReadSeeker) error {
	switch format {
	case schemas.FormatText:
		return feather.ErrNotTable
	case schemas.FormatJSONL:
		return feather.EncodeLines(w, body)
	default:
		return feather.Encode(w, body)
	}
}
