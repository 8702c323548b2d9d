package feather

import (
	"fmt"
	"io"
	"strconv"

	"github.com/apache/arrow/go/v17/arrow"
	"github.com/apache/arrow/go/v17/arrow/array"
	"github.com/apache/arrow/go/v17/arrow/ipc"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

// File is the content of a Feather file, such as an *os.File.
type File interface {
	io.ReadSeeker
	io.ReaderAt
}

// Decode writes the value that Encode was given, as compact JSON. The members
// of an object come in column order, and numbers in their shortest spelling.
//
// Arrow's reader trusts the sizes in a file, so check the file's digest first.
func Decode(w io.Writer, f File) error {
	return read(f, func(file *ipc.FileReader) error {
		metadata := file.Schema().Metadata()
		asArrays := lookUp(metadata, metaRows) == rowsAreArrays
		return printRows(w, file, asArrays, lookUp(metadata, metaBefore)+"[", ",", "]"+lookUp(metadata, metaAfter))
	})
}

// DecodeLines writes only the rows, each as an object on a line of its own.
func DecodeLines(w io.Writer, f File) error {
	return read(f, func(file *ipc.FileReader) error { return printRows(w, file, false, "", "\n", "\n") })
}

// Cells shows header the names of the columns, and then row the cells of each
// row as JSON. An absent cell is empty. The cells are valid only during the call.
func Cells(f File, header func([]string) error, row func([][]byte) error) error {
	return read(f, func(file *ipc.FileReader) error {
		var names []string
		for _, field := range file.Schema().Fields() {
			if field.Metadata.FindKey(metaAbsentOf) < 0 {
				names = append(names, field.Name)
			}
		}
		if err := header(names); err != nil {
			return err
		}
		cells := make([][]byte, len(names))
		return eachBatch(file, func(batch arrow.Record) error {
			members := memberPrinters(batch.Schema().Fields(), batch.Columns())
			for i := range int(batch.NumRows()) {
				for j, member := range members {
					if cells[j] = cells[j][:0]; member.absent == nil || !member.absent(i) {
						cells[j] = member.print(cells[j], i)
					}
				}
				if err := row(cells); err != nil {
					return err
				}
			}
			return nil
		})
	})
}

func read(f File, use func(*ipc.FileReader) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the Feather file is malformed: %v", cause)
		}
	}()
	file, err := ipc.NewFileReader(f)
	if err != nil {
		return err
	}
	if version := lookUp(file.Schema().Metadata(), metaVersion); version != Version {
		return fmt.Errorf("the Feather file has mapping version %q, and this program reads %q", version, Version)
	}
	return use(file)
}

func eachBatch(file *ipc.FileReader, visit func(arrow.Record) error) error {
	for i := range file.NumRecords() {
		batch, err := file.Record(i)
		if err == nil {
			err = visit(batch)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func printRows(w io.Writer, file *ipc.FileReader, asArrays bool, before, between, after string) error {
	out, separator := []byte(before), ""
	err := eachBatch(file, func(batch arrow.Record) error {
		row := structPrinter(batch.Schema().Fields(), batch.Columns(), asArrays)
		for i := range int(batch.NumRows()) {
			out, separator = row(append(out, separator...), i), between
			if len(out) < 64<<10 {
				continue
			}
			if _, err := w.Write(out); err != nil {
				return err
			}
			out = out[:0]
		}
		return nil
	})
	if err == nil {
		_, err = w.Write(append(out, after...))
	}
	return err
}

func lookUp(metadata arrow.Metadata, key string) string {
	value, _ := metadata.GetValue(key)
	return value
}

// printer appends the value at an index of one array, as JSON.
type printer func(dst []byte, i int) []byte

func newPrinter(field arrow.Field, values arrow.Array) printer {
	present := valuePrinter(field, values)
	if values.NullN() == 0 {
		return present
	}
	return func(dst []byte, i int) []byte {
		if isNull(values, i) {
			return append(dst, "null"...)
		}
		return present(dst, i)
	}
}

// isNull allows for the null type, whose arrays have no bitmap to ask.
func isNull(values arrow.Array, i int) bool {
	return values.NullN() == values.Len() || values.IsNull(i)
}

func valuePrinter(field arrow.Field, values arrow.Array) printer {
	switch a := values.(type) {
	case *array.Boolean:
		return func(dst []byte, i int) []byte { return strconv.AppendBool(dst, a.Value(i)) }
	case *array.Int64:
		return func(dst []byte, i int) []byte { return strconv.AppendInt(dst, a.Value(i), 10) }
	case *array.Uint64:
		return func(dst []byte, i int) []byte { return strconv.AppendUint(dst, a.Value(i), 10) }
	case *array.Float64:
		withPoint := lookUp(field.Metadata, metaWhole) == wholeWithPoint
		return func(dst []byte, i int) []byte { return appendFloat(dst, a.Value(i), withPoint) }
	case *array.String:
		if lookUp(field.Metadata, metaExtension) == jsonExtension {
			return func(dst []byte, i int) []byte { return append(dst, a.Value(i)...) }
		}
		return func(dst []byte, i int) []byte { return jsonscan.AppendQuoted(dst, []byte(a.Value(i))) }
	case *array.List:
		return listPrinter(field.Type.(*arrow.ListType).ElemField(), a)
	case *array.Struct:
		columns := make([]arrow.Array, a.NumField())
		for i := range columns {
			columns[i] = a.Field(i)
		}
		return structPrinter(field.Type.(*arrow.StructType).Fields(), columns, false)
	default:
		return func([]byte, int) []byte { panic("a value of type " + field.Type.String()) }
	}
}

func listPrinter(itemField arrow.Field, list *array.List) printer {
	item := newPrinter(itemField, list.ListValues())
	return func(dst []byte, i int) []byte {
		dst = append(dst, '[')
		start, end := list.ValueOffsets(i)
		for j := start; j < end; j++ {
			if j > start {
				dst = append(dst, ',')
			}
			dst = item(dst, int(j))
		}
		return append(dst, ']')
	}
}

type memberPrinter struct {
	label  string
	print  printer
	absent func(i int) bool // nil if it never is
}

// structPrinter prints objects, or with asArray the bare cells of a row.
func structPrinter(fields []arrow.Field, columns []arrow.Array, asArray bool) printer {
	members, brackets := memberPrinters(fields, columns), "{}"
	if asArray {
		brackets = "[]"
	}
	return func(dst []byte, i int) []byte {
		dst = append(dst, brackets[0])
		empty := len(dst)
		for _, member := range members {
			if member.absent != nil && member.absent(i) {
				continue
			}
			if len(dst) > empty {
				dst = append(dst, ',')
			}
			if !asArray {
				dst = append(dst, member.label...)
			}
			dst = member.print(dst, i)
		}
		return append(dst, brackets[1])
	}
}

func memberPrinters(fields []arrow.Field, columns []arrow.Array) (members []*memberPrinter) {
	byName := map[string]*memberPrinter{}
	for i, field := range fields {
		values := columns[i]
		if name, ok := field.Metadata.GetValue(metaAbsentOf); ok {
			byName[name].absent = values.(*array.Boolean).Value
			continue
		}
		member := &memberPrinter{label: label(field.Name), print: newPrinter(field, values)}
		if lookUp(field.Metadata, metaNull) == nullIsAbsent {
			member.absent = func(i int) bool { return isNull(values, i) }
		}
		members, byName[field.Name] = append(members, member), member
	}
	return members
}
