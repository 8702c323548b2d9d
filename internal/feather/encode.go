package feather

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

var (
	errInputChanged = errors.New("the input changed between the two passes")
	errTooSparse    = fmt.Errorf("%w: nearly all of its cells would be empty", ErrNotTable)
)

// Encode writes the JSON value in r as a Feather file. After an error,
// ErrNotTable included, whatever was written to w must be thrown away.
func Encode(w io.Writer, r io.ReadSeeker) error { return encode(w, r, false) }

// EncodeLines is Encode for JSON Lines, whose value is the array of its lines.
func EncodeLines(w io.Writer, r io.ReadSeeker) error { return encode(w, r, true) }

func encode(w io.Writer, r io.ReadSeeker, lines bool) error {
	if _, err := r.Seek(0, io.SeekStart); err != nil {
		return err
	}
	t, err := inferTable(r, lines)
	if err != nil {
		return err
	}
	if _, err := r.Seek(0, io.SeekStart); err != nil {
		return err
	}
	t.root.kind = jsonscan.Object
	e := &encoder{scanner: newScanner(r, lines), root: newColumn("", &t.root)}
	e.schema = arrow.NewSchema(e.root.field.Type.(*arrow.StructType).Fields(), t.metadata())
	out := &positionWriter{Writer: bufio.NewWriterSize(w, 64<<10)}
	if e.file, err = ipc.NewFileWriter(out, ipc.WithSchema(e.schema)); err != nil {
		return err
	}
	if err := e.rows(t.seekRows(e.scanner, lines), t.arrays); err != nil {
		return err
	}
	return errors.Join(e.file.Close(), out.Flush())
}

func (t *table) metadata() *arrow.Metadata {
	values := map[string]string{metaVersion: Version}
	if t.before != nil {
		values[metaBefore], values[metaAfter] = string(t.before), string(t.after)
	}
	if t.arrays {
		values[metaRows] = rowsAreArrays
	}
	metadata := arrow.MetadataFrom(values) // in key order
	return &metadata
}

// encoder is the second pass. It fills columns and writes them a batch at a time.
type encoder struct {
	scanner *jsonscan.Scanner
	root    *column
	schema  *arrow.Schema
	file    *ipc.FileWriter
	err     error

	batchStart int64 // the batch's offset in the input
	cells      int   // in this batch
	allCells   int64
}

func (e *encoder) rows(more func() bool, arrays bool) error {
	for e.err == nil && more() {
		if arrays {
			e.cellsInOrder(e.root)
		} else {
			e.object(e.root)
		}
		e.root.length++
		if max(e.scanner.Offset()-e.batchStart, 8*int64(e.cells)) >= batchBytes {
			e.err = e.flush()
		}
	}
	return e.flush()
}

func (e *encoder) flush() error {
	if err := cmp.Or(e.err, e.scanner.Err()); err != nil || e.root.length == 0 {
		return err
	}
	e.allCells += int64(e.cells)
	if e.allCells > maxBatchCells+maxCellsPerByte*e.scanner.Offset() {
		return errTooSparse
	}
	err := e.file.Write(array.RecordFromStructArray(array.NewStructData(e.root.build()), e.schema))
	e.root.reset()
	e.batchStart, e.cells = e.scanner.Offset(), 0
	return err
}

func (e *encoder) value(c *column) {
	s := e.scanner
	if s.Peek() == jsonscan.Null {
		s.Literal()
		e.cells += c.appendNull()
		return
	}
	switch c.id {
	case arrow.INT64, arrow.UINT64:
		c.appendWord(integerBits(s.Number()))
	case arrow.FLOAT64:
		c.appendWord(floatBits(s.Number()))
	case arrow.BOOL:
		if s.Literal() {
			c.bools.set(c.length)
		}
	case arrow.STRING:
		e.text(c)
	case arrow.LIST:
		e.list(c)
	case arrow.STRUCT:
		e.object(c)
	default:
		e.stop(errInputChanged)
	}
	c.length++
	e.cells++
}

func (e *encoder) text(c *column) {
	if c.asJSON {
		start := len(c.data)
		if c.data = jsonscan.AppendCompact(c.data, e.scanner.Raw()); !utf8.Valid(c.data[start:]) {
			e.stop(fmt.Errorf("%w: it holds bytes that are not UTF-8", ErrNotTable))
		}
	} else {
		text, _ := e.scanner.Text()
		c.data = append(c.data, text...)
	}
	c.appendOffset(len(c.data))
}

func (e *encoder) list(c *column) {
	for e.scanner.Enter(); e.err == nil && e.scanner.MoreItems(); {
		if e.value(c.item); e.cells > maxBatchCells {
			e.stop(fmt.Errorf("%w: a row has too many cells", ErrNotTable))
		}
	}
	c.appendOffset(c.item.length)
}

func (e *encoder) object(c *column) {
	s, filled := e.scanner, 0
	s.Enter()
	for i := 0; e.err == nil && s.MoreKeys(); i++ {
		known := true
		if i >= len(c.members) || !s.TryKey(c.members[i].spelling) {
			name, _ := s.Key()
			i, known = c.byName[string(name)]
		}
		if !known || c.members[i].length != c.length {
			e.stop(errInputChanged)
			return
		}
		e.value(c.members[i])
		filled++
	}
	if filled < len(c.members) {
		e.fillGaps(c)
	}
}

func (e *encoder) cellsInOrder(c *column) {
	e.scanner.Enter()
	for i := 0; e.err == nil && e.scanner.MoreItems(); i++ {
		if i == len(c.members) {
			e.stop(errInputChanged)
			return
		}
		e.value(c.members[i])
	}
	e.fillGaps(c)
}

// fillGaps marks the members that the current object did not have.
func (e *encoder) fillGaps(c *column) {
	for _, member := range c.members {
		if member.length == c.length {
			e.cells += member.appendAbsent()
		}
	}
}

func (e *encoder) stop(err error) { e.err = cmp.Or(e.err, e.scanner.Err(), err) }

// positionWriter lets Arrow's file writer, which seeks only to ask where it is,
// write to a stream.
type positionWriter struct {
	*bufio.Writer
	position int64
}

func (w *positionWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.position += int64(n)
	return n, err
}

func (w *positionWriter) Seek(offset int64, whence int) (int64, error) {
	if offset != 0 || whence != io.SeekCurrent {
		return 0, errors.New("cannot seek in a stream")
	}
	return w.position, nil
}
