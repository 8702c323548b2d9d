package feather

import (
	"fmt"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

// shape is what has been seen in one column.
type shape struct {
	kind    jsonscan.Kind // Invalid until a value other than null is seen
	asJSON  bool          // no Arrow type holds all the values
	present int64         // values seen, nulls included
	hasNull bool
	numbers numberTraits

	item *shape // of an array

	objects int64 // objects seen
	fields  []*field
	byName  map[string]int
}

type field struct {
	shape
	name     string
	spelling string // how the name most likely appears in the input
	seenIn   int64  // the last of its parent's objects that had it
}

func (sh *shape) addField(name string) int {
	if sh.byName == nil {
		sh.byName = map[string]int{}
	}
	sh.byName[name] = len(sh.fields)
	sh.fields = append(sh.fields, &field{name: name, spelling: label(name)})
	return len(sh.fields) - 1
}

func label(name string) string { return string(jsonscan.AppendQuoted(nil, []byte(name))) + ":" }

// descendants counts the columns below sh.
func (sh *shape) descendants() int {
	n := 0
	if sh.item != nil {
		n += 1 + sh.item.descendants()
	}
	for _, f := range sh.fields {
		n += 1 + f.descendants()
	}
	return n
}

// inference is the first pass. It learns the shape of every column.
type inference struct {
	scanner *jsonscan.Scanner
	columns int
}

// rows reads every row into root, and reports whether they are arrays.
func (in *inference) rows(root *shape, more func() bool) (arrays bool, err error) {
	for more() {
		kind, start := in.scanner.Peek(), in.scanner.Offset()
		if root.objects == 0 {
			arrays = kind == jsonscan.Array
		}
		switch {
		case kind == jsonscan.Object && !arrays:
			in.object(root, 0)
		case kind == jsonscan.Array && arrays:
			in.cells(root)
		default:
			return false, fmt.Errorf("%w: row %d is not an object", ErrNotTable, root.objects+1)
		}
		if root.asJSON {
			return false, fmt.Errorf("%w: a row has a repeated or unusable name, or too many columns", ErrNotTable)
		}
		if in.scanner.Offset()-start > jsonscan.MaxToken {
			return false, fmt.Errorf("%w: row %d is too large", ErrNotTable, root.objects)
		}
	}
	return arrays, nil
}

// cells reads a row that is an array. Its columns are named later.
func (in *inference) cells(root *shape) {
	root.objects++
	in.scanner.Enter()
	for i := 0; in.scanner.MoreItems(); i++ {
		if i == len(root.fields) {
			if in.columns++; in.columns > maxColumns {
				root.asJSON = true
				return
			}
			root.fields = append(root.fields, &field{})
		}
		in.value(&root.fields[i].shape, 1)
	}
}

func (in *inference) value(sh *shape, depth int) {
	sh.present++
	kind := in.scanner.Peek()
	switch {
	case kind == jsonscan.Null:
		sh.hasNull = true
	case sh.kind == jsonscan.Invalid && depth <= maxDepth:
		sh.kind = kind
	case sh.kind != kind:
		in.giveUp(sh)
	}
	if sh.asJSON {
		in.scanner.Skip()
		return
	}
	switch kind {
	case jsonscan.Number:
		sh.numbers |= traitsOf(in.scanner.Number())
	case jsonscan.String:
		if _, ok := in.scanner.Text(); !ok {
			in.giveUp(sh)
		}
	case jsonscan.Array:
		in.array(sh, depth)
	case jsonscan.Object:
		in.object(sh, depth)
	default:
		in.scanner.Literal()
	}
}

// giveUp makes sh a column of JSON text.
func (in *inference) giveUp(sh *shape) {
	in.columns -= sh.descendants()
	sh.asJSON, sh.item, sh.fields, sh.byName = true, nil, nil, nil
}

func (in *inference) array(sh *shape, depth int) {
	if sh.item == nil {
		sh.item = &shape{}
		in.columns++
	}
	for in.scanner.Enter(); in.scanner.MoreItems(); {
		in.value(sh.item, depth+1)
	}
}

func (in *inference) object(sh *shape, depth int) {
	sh.objects++
	in.scanner.Enter()
	for i := 0; in.scanner.MoreKeys(); i++ {
		// Members mostly come in the order of the row before.
		if i >= len(sh.fields) || !in.scanner.TryKey(sh.fields[i].spelling) {
			i = in.fieldIndex(sh, depth)
		}
		if i < 0 || sh.fields[i].seenIn == sh.objects {
			in.giveUp(sh)
			in.scanner.Skip()
			continue
		}
		sh.fields[i].seenIn = sh.objects
		in.value(&sh.fields[i].shape, depth+1)
	}
}

// fieldIndex reads a name and returns its field, or -1 if it can have none.
func (in *inference) fieldIndex(sh *shape, depth int) int {
	name, ok := in.scanner.Key()
	if !ok || sh.asJSON {
		return -1
	}
	if i, ok := sh.byName[string(name)]; ok {
		return i
	}
	if len(name) > maxName || in.columns >= maxColumns || depth > 0 && len(sh.fields) >= maxNestedFields {
		return -1
	}
	in.columns++
	return sh.addField(string(name))
}
