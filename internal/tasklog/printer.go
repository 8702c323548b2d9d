package tasklog

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

// maxLine is where a line with no end is broken, to bound a printer's memory.
const maxLine = 64 << 10

// Printer writes chunks for a person: in whole lines, so that tasks which ran
// at once do not garble each other, and with nothing that a terminal would obey.
type Printer struct {
	out     *bufio.Writer
	label   func(schemas.URN) string
	unended map[string]Chunk // by subject
}

// NewPrinter returns a printer that starts each line with its step's label, unless that is empty.
func NewPrinter(w io.Writer, label func(schemas.URN) string) *Printer {
	return &Printer{out: bufio.NewWriter(w), label: label, unended: map[string]Chunk{}}
}

// Print writes the lines that a chunk completes.
func (p *Printer) Print(chunk Chunk) error {
	subject, prefix := chunk.subject(), p.prefix(chunk.URN)
	rest := append(p.unended[subject].Data, chunk.Data...)
	delete(p.unended, subject)
	for len(rest) > 0 {
		line, after, ended := bytes.Cut(rest, []byte("\n"))
		if !ended && len(line) < maxLine {
			chunk.Data = bytes.Clone(line)
			p.unended[subject] = chunk
			break
		}
		if err := p.line(prefix, line); err != nil {
			return err
		}
		rest = after
	}
	return nil
}

// Flush writes out the whole lines so far.
func (p *Printer) Flush() error { return p.out.Flush() }

// Close also writes the lines that never ended.
func (p *Printer) Close() error {
	for _, chunk := range slices.SortedFunc(maps.Values(p.unended), func(a, b Chunk) int { return cmp.Compare(a.Seq, b.Seq) }) {
		if err := p.line(p.prefix(chunk.URN), chunk.Data); err != nil {
			return err
		}
	}
	clear(p.unended)
	return p.Flush()
}

func (p *Printer) prefix(urn schemas.URN) string {
	if label := p.label(urn); label != "" {
		return terminal.Safe(label) + " | "
	}
	return ""
}

var colours = regexp.MustCompile(`\x1b\[[0-9;]*[mK]`)

func (p *Printer) line(prefix string, line []byte) error {
	text := strings.TrimSuffix(string(line), "\r")
	if strings.Contains(text, "\x1b") {
		text = colours.ReplaceAllString(text, "")
	}
	_, err := p.out.WriteString(prefix + terminal.SafeLines(text) + "\n")
	return err
}
