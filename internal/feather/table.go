package feather

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

// table is all that the first pass learns.
type table struct {
	root          shape
	arrays        bool   // the rows are arrays
	before, after []byte // the text around the rows, if they are in an object
}

func newScanner(r io.Reader, lines bool) *jsonscan.Scanner {
	if lines {
		return jsonscan.NewLines(r)
	}
	return jsonscan.New(r)
}

func inferTable(r io.Reader, lines bool) (*table, error) {
	t, s := &table{}, newScanner(r, lines)
	in := &inference{scanner: s}
	var columns []byte
	var err error
	switch {
	case lines:
		t.arrays, err = in.rows(&t.root, s.Next)
	case s.Next() && s.Peek() == jsonscan.Array:
		s.Enter()
		t.arrays, err = in.rows(&t.root, s.MoreItems)
	case s.Peek() == jsonscan.Object:
		columns, err = t.readEnvelope(in)
	default:
		err = ErrNotTable
	}
	if err == nil && !lines {
		s.Next() // refuses trailing text
	}
	if err := cmp.Or(s.Err(), err); err != nil {
		return nil, err
	}
	if t.arrays {
		err = t.nameColumns(columns)
	}
	if err == nil && len(t.root.fields) == 0 {
		err = fmt.Errorf("%w: it has no rows or no columns", ErrNotTable)
	}
	return t, err
}

// readEnvelope reads an object that may hold rows, and returns its "columns".
func (t *table) readEnvelope(in *inference) (columns []byte, err error) {
	s, text := in.scanner, []byte("{")
	s.Enter()
	for separator := ""; s.MoreKeys(); separator = "," {
		key, ok := s.Key()
		name := string(key)
		text = append(text, separator+label(name)...)
		if !ok || name == "rows" && (t.before != nil || s.Peek() != jsonscan.Array) {
			return nil, ErrNotTable
		}
		if name == "rows" {
			t.before, text = text, nil
			s.Enter()
			if t.arrays, err = in.rows(&t.root, s.MoreItems); err != nil {
				return nil, err
			}
			continue
		}
		raw := s.Raw()
		if raw == nil || len(t.before)+len(text)+len(raw) > maxEnvelope || !utf8.Valid(raw) {
			return nil, fmt.Errorf("%w: what lies beside the rows is too large, or is not text", ErrNotTable)
		}
		if name == "columns" {
			columns = append(columns[:0], raw...)
		}
		text = jsonscan.AppendCompact(text, raw)
	}
	t.after = append(text, '}')
	return columns, nil
}

// nameColumns gives the cells of array rows their names.
func (t *table) nameColumns(columns []byte) error {
	var names []string
	if json.Unmarshal(columns, &names) != nil || len(names) < len(t.root.fields) || len(names) > maxColumns {
		return fmt.Errorf("%w: its rows are arrays, and no list of columns names every cell", ErrNotTable)
	}
	t.root.byName = map[string]int{}
	for i, name := range names {
		if _, repeated := t.root.byName[name]; repeated {
			return fmt.Errorf("%w: two columns are named %q", ErrNotTable, name)
		}
		if i == len(t.root.fields) {
			t.root.fields = append(t.root.fields, &field{})
		}
		t.root.byName[name], t.root.fields[i].name = i, name
	}
	return nil
}

// seekRows moves a new scanner to the rows, and returns what steps through them.
func (t *table) seekRows(s *jsonscan.Scanner, lines bool) func() bool {
	if lines {
		return s.Next
	}
	s.Next()
	if t.before != nil {
		for s.Enter(); s.MoreKeys(); s.Skip() {
			if name, _ := s.Key(); string(name) == "rows" {
				break
			}
		}
	}
	s.Enter()
	return s.MoreItems
}
