package results

import (
	"encoding/csv"
	"encoding/json"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
)

// WriteCSV writes a table with a header. Null and absent cells are empty, and nested ones are JSON.
func (c *Content) WriteCSV(w io.Writer) error {
	out := csv.NewWriter(w)
	var record []string
	write := func() error {
		if len(record) == 1 && record[0] == "" { // package csv would write a blank line, which readers skip
			out.Flush()
			_, err := io.WriteString(w, "\"\"\n")
			return err
		}
		return out.Write(record)
	}
	err := c.EachRow(func(names []string) error {
		for _, name := range names {
			record = append(record, defuse(name))
		}
		return write()
	}, func(cells [][]byte) error {
		for i, cell := range cells {
			if record[i] = CellText(cell); len(cell) > 0 && cell[0] == '"' {
				record[i] = defuse(record[i])
			}
		}
		return write()
	})
	if out.Flush(); err != nil {
		return err
	}
	return out.Error()
}

// CellText is a cell as people read it: a string without its quotes, and nothing for null.
func CellText(cell []byte) (text string) {
	if len(cell) > 0 && (cell[0] == '"' || cell[0] == 'n') && json.Unmarshal(cell, &text) == nil {
		return text
	}
	return string(cell)
}

// defuse puts an apostrophe before text that a spreadsheet would run as a formula.
func defuse(text string) string {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }))
	if strings.ContainsRune("=+-@＝＋－＠", first) || strings.IndexAny(text, "\t\r\n") == 0 {
		return "'" + text
	}
	return text
}
