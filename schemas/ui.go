package schemas

import (
	"strings"
	"unicode"
)

// Limits of Temporal's, less room for its encoding.
const (
	maxUILine  = 180
	maxKeyword = 250
)

// UILine makes text safe as a one-line summary in Temporal's web UI, which reads it as Markdown.
func UILine(text string) string { return clip(EscapeMarkdown(text), maxUILine) }

// EscapeMarkdown keeps users' text from acting as Markdown, and puts it on one line.
func EscapeMarkdown(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) {
			r = ' '
		} else if strings.ContainsRune("\\`*_[]<>|~&#", r) {
			out.WriteByte('\\')
		}
		out.WriteRune(r)
	}
	return out.String()
}

func clip(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}

// SearchAttribute is a keyword by which Temporal can find a workflow.
type SearchAttribute struct{ Name, Value string }

// SearchAttributes are those of the execution's workflow.
func (s Start) SearchAttributes() []SearchAttribute {
	attributes := []SearchAttribute{{SearchExecution, s.ID.String()}}
	if s.Parent != 0 {
		attributes = append(attributes, SearchAttribute{SearchParent, s.Parent.String()})
	}
	if s.Subject != "" {
		attributes = append(attributes, SearchAttribute{SearchSubject, clip(s.Subject, maxKeyword)})
	}
	return attributes
}

// SearchAttributeNames lists the keywords that a namespace must have.
func SearchAttributeNames() []string { return []string{SearchExecution, SearchParent, SearchSubject} }
