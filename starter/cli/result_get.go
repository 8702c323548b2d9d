package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	urfave "github.com/urfave/cli/v2"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/results"
	"github.com/kedgeworks/kedge/internal/terminal"
	"github.com/kedgeworks/kedge/schemas"
)

func init() {
	register(command{
		name: "result get", args: "URN", summary: "print a result, or write it to a file", connects: true,
		about: "Without --format, the extension of -o decides; failing that, text is printed as it is and all else as JSON.\n" +
			"With --json and no -o, the result is the field `value`.",
		example: "kedge result get noetl://default/default/results/380512947182034944/report/0/0/1 --format csv\n" +
			"kedge result get noetl://default/default/results/380512947182034944/report/0/0/1 -o report.feather",
		flags: []urfave.Flag{
			&urfave.StringFlag{Name: "format", Usage: "write `FORMAT`: json, jsonl, csv, feather, table or text"},
			outFlag("", "write to `FILE`"),
		},
		run: runResultGet,
	})
}

var resultFormats = map[string]func(*results.Content, io.Writer) error{
	"json":    (*results.Content).WriteJSONLine,
	"jsonl":   (*results.Content).WriteLines,
	"csv":     (*results.Content).WriteCSV,
	"feather": (*results.Content).WriteFeather,
	"text":    (*results.Content).WriteOriginal,
	"table":   writeResultTable,
}

// maxValueInEnvelope bounds what --json holds in memory.
const maxValueInEnvelope = 64 << 20

type fetchedResult struct {
	URN    schemas.URN     `json:"urn"`
	Tier   results.Origin  `json:"tier"`
	Format schemas.Format  `json:"format"`
	Size   int64           `json:"size"`
	SHA256 schemas.Digest  `json:"sha256"`
	File   string          `json:"file,omitempty"`
	Value  json.RawMessage `json:"value,omitempty"`
}

func runResultGet(in *invocation) error {
	urn, err := in.urn(in.args[0])
	if err != nil {
		return err
	}
	format, path, err := in.resultDestination()
	if err != nil {
		return err
	}
	tier, err := in.resultTier()
	if err != nil {
		return err
	}
	content, err := tier.Fetch(in.ctx, urn)
	if err != nil {
		return err
	}
	defer content.Close()
	if content.Fallback != nil {
		in.warn(diag.Warnf("result_read_from_source", "the result was read from its source: %v", content.Fallback).
			WithRemedy("`kedge result repair %s` rebuilds its object", urn.Execution))
	}
	if format == "" {
		if format = "json"; content.Result.Format == schemas.FormatText {
			format = "text"
		}
	}
	write := func(w io.Writer) error { return resultFormats[format](content, untilInterrupted{in, w}) }
	fetched := fetchedResult{URN: urn, Tier: content.Origin, Format: content.Result.Format, Size: content.Result.Size, SHA256: content.Result.SHA256, File: path}
	switch {
	case path != "":
		err = writeFile(path, write)
	case in.json && fetched.Size > maxValueInEnvelope:
		err = diag.Errorf(results.CodeTooLarge, "a result of %d bytes is too large for --json", fetched.Size).WithRemedy("add -o FILE, or use --format json without --json")
	case in.json:
		var value bytes.Buffer
		err = content.WriteJSON(&value)
		fetched.Value = value.Bytes()
	case terminal.IsLive(in.stdout):
		screen := &disarmingWriter{w: in.stdout}
		err = errors.Join(write(screen), screen.flush(len(screen.held)))
	default:
		err = write(in.stdout)
	}
	if err == nil {
		in.report(fetched, nil)
	}
	return err
}

// resultDestination reads --format and -o. An empty format leaves the choice to the result.
func (in *invocation) resultDestination() (format, path string, err error) {
	format, path = strings.ToLower(in.flags.String("format")), in.outFile()
	if extension := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")); format == "" && resultFormats[extension] != nil {
		format = extension
	}
	switch {
	case format != "" && resultFormats[format] == nil:
		err = in.misuse("there is no format %q: %s", format, diag.Suggest(format, slices.Collect(maps.Keys(resultFormats))))
	case path == "" && in.json && format != "" && format != "json":
		err = in.misuse("--json and --format %s cannot share standard output: add -o FILE", format)
	case path == "" && format == "feather" && terminal.IsLive(in.stdout):
		err = in.misuse("Feather is not for a terminal: add -o FILE")
	}
	return format, path, err
}

type untilInterrupted struct {
	in *invocation
	w  io.Writer
}

func (u untilInterrupted) Write(data []byte) (int, error) {
	if err := u.in.ctx.Err(); err != nil {
		return 0, err
	}
	return u.w.Write(data)
}

// disarmingWriter keeps a result's control characters from acting on a terminal.
type disarmingWriter struct {
	w    io.Writer
	held []byte
}

func (d *disarmingWriter) Write(data []byte) (int, error) {
	d.held = append(d.held, data...)
	end := len(d.held)
	for end > 0 && len(d.held)-end < 4 { // the last character may be incomplete
		if end--; utf8.RuneStart(d.held[end]) {
			break
		}
	}
	return len(data), d.flush(end)
}

func (d *disarmingWriter) flush(n int) error {
	_, err := io.WriteString(d.w, terminal.SafeLines(string(d.held[:n])))
	d.held = append(d.held[:0], d.held[n:]...)
	return err
}

// tablePage is how many rows are aligned together, which bounds memory.
const tablePage = 1000

func writeResultTable(content *results.Content, w io.Writer) error {
	var page [][]string
	flush := func() error {
		var text bytes.Buffer
		terminal.Table(&text, nil, page)
		page = page[:0]
		_, err := text.WriteTo(w)
		return err
	}
	err := content.EachRow(func(names []string) error {
		page = append(page, names)
		return nil
	}, func(cells [][]byte) error {
		row := make([]string, len(cells))
		for i, cell := range cells {
			row[i] = results.CellText(cell)
		}
		if page = append(page, row); len(page) < tablePage {
			return nil
		}
		return flush()
	})
	if err != nil {
		return err
	}
	return flush()
}
