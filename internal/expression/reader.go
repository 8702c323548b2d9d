package expression

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/kedgeworks/kedge/internal/extract"
)

// reader answers an expression's questions about results. A path that leads
// nowhere gives nil, from the summary and from the whole result alike.
type reader struct {
	results Results
	err     error // from results; expr would flatten it into text
}

func (r *reader) status(task string) (status string, err error) {
	status, r.err = r.results.Status(task)
	return status, r.err
}

func (r *reader) value(task string, path ...any) (any, error) {
	part := r.summary(task, path)
	if r.err != nil || part.Kind() == extract.Absent {
		return nil, r.err
	}
	if text, certain := part.Value(); certain {
		return Decode(text)
	}
	var value any
	value, r.err = r.results.Fetch(task)
	for _, step := range path {
		value = descend(value, step)
	}
	return value, r.err
}

func (r *reader) length(task string, path ...any) (int, error) {
	if n, certain := r.summary(task, path).Len(); certain || r.err != nil {
		return n, r.err
	}
	value, err := r.value(task, path...)
	if err != nil {
		return 0, err
	}
	switch v := value.(type) {
	case []any:
		return len(v), nil
	case map[string]any:
		return len(v), nil
	case string:
		return utf8.RuneCountInString(v), nil
	}
	return 0, fmt.Errorf("len wants a list, an object or text, but got %s", Describe(value))
}

func (r *reader) summary(task string, path []any) (part extract.Part) {
	part, r.err = r.results.Summary(task)
	for _, step := range path {
		switch step := step.(type) {
		case string:
			part = part.Key(step)
		case int:
			part = part.Index(step)
		default:
			return extract.Part{}
		}
	}
	return part
}

func descend(value, step any) any {
	switch step := step.(type) {
	case string:
		members, _ := value.(map[string]any)
		return members[step]
	case int:
		items, _ := value.([]any)
		if step < 0 {
			step += len(items)
		}
		if step >= 0 && step < len(items) {
			return items[step]
		}
	}
	return nil
}

// Decode reads JSON into the values that expressions work on. Whole numbers
// stay exact: one too large for an int is kept as a json.Number.
func Decode(text []byte) (any, error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		return nil, fmt.Errorf("decode a result: %w", err)
	}
	return withNumbers(value), nil
}

func withNumbers(value any) any {
	switch v := value.(type) {
	case []any:
		for i := range v {
			v[i] = withNumbers(v[i])
		}
	case map[string]any:
		for name := range v {
			v[name] = withNumbers(v[name])
		}
	case json.Number:
		if n, err := v.Int64(); err == nil {
			return int(n)
		}
		if f, err := v.Float64(); err == nil && strings.ContainsAny(string(v), ".eE") {
			return f
		}
	}
	return value
}

// Describe names the type of a value, for messages.
func Describe(value any) string {
	switch value.(type) {
	case nil:
		return "nil"
	case bool:
		return "true or false"
	case string:
		return "text"
	case int, float64, json.Number:
		return "a number"
	case map[string]any:
		return "an object"
	case []any:
		return "a list"
	}
	return fmt.Sprintf("a %T", value)
}
