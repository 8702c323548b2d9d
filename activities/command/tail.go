package command

import (
	"context"
	"errors"
	"io"
	"regexp"
	"strings"
	"unicode"

	"github.com/kedgeworks/kedge/internal/secret"
	"github.com/kedgeworks/kedge/internal/supervisor"
)

// The bounds of a failure's last lines, which enter Temporal's history.
const (
	tailLines = 20
	tailBytes = 2 << 10 // of each stream
)

// lastLines is the end of standard error, after as much of the end of standard
// output as there is room for.
func (r *run) lastLines(ctx context.Context, outcome supervisor.Outcome, masker *secret.Masker) ([]string, error) {
	var lines []string
	for _, stream := range []supervisor.Stream{supervisor.Stdout, supervisor.Stderr} {
		size := outcome.Size[stream]
		from := max(0, size-int64(tailBytes+2*masker.Longest()))
		part, err := r.site.Read(ctx, r.name, stream, from, size-from)
		if err != nil {
			return nil, err
		}
		tail, err := io.ReadAll(part)
		if err := errors.Join(err, part.Close()); err != nil {
			return nil, err
		}
		if from > 0 {
			// Skip past any secret that the cut went through.
			_, skip := masker.Append(nil, tail[:2*masker.Longest()], false)
			tail = tail[skip:]
		}
		text := masker.String(colours.ReplaceAllString(masker.String(string(tail)), ""))
		lines = append(lines, plainLines(text[max(0, len(text)-tailBytes):])...)
	}
	return lines[max(0, len(lines)-tailLines):], nil
}

var colours = regexp.MustCompile(`\x1b\[[0-9;?]*[A-Za-z]`)

// plainLines drops blank lines, and leaves nothing that a terminal would obey.
func plainLines(text string) []string {
	var lines []string
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == '\r' }) {
		line = strings.Map(func(r rune) rune {
			if unicode.IsControl(r) && r != '\t' {
				return unicode.ReplacementChar
			}
			return r
		}, line)
		if strings.TrimSpace(line) != "" {
			lines = append(lines, line)
		}
	}
	return lines
}
