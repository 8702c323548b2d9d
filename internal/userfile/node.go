package userfile

import (
	"encoding/json"
	"path/filepath"
	"strings"

	"github.com/kedgeworks/kedge/internal/diag"
)

// Limits on a parsed document. Aliases count as what they expand to.
const (
	maxDepth = 100
	maxNodes = 2_000_000
)

// Kind is the sort of value that a Node holds. It reads well in a message.
type Kind string

// The kinds.
const (
	Null   Kind = "nothing"
	Bool   Kind = "true or false"
	Number Kind = "a number"
	String Kind = "text"
	List   Kind = "a list"
	Map    Kind = "a mapping"
)

// Node is a value in a YAML or JSON document, with its place.
type Node struct {
	Kind    Kind
	Pos     diag.Pos
	Text    string  // of a scalar, as it was written
	Items   []*Node // of a List
	Entries []Entry // of a Map, in the order written

	literal string // the JSON spelling of a Bool or a Number
}

// Entry is one key of a mapping.
type Entry struct {
	Key   string
	Pos   diag.Pos
	Value *Node
}

// Parse reads a document: JSON if the path ends in .json, and otherwise YAML.
// Where a key is repeated it returns the document as well as the error.
func Parse(path string, raw []byte) (*Node, error) {
	text, err := Clean(path, raw)
	if err != nil {
		return nil, err
	}
	b := &builder{path: path}
	parse := b.parseYAML
	if strings.EqualFold(filepath.Ext(path), ".json") {
		parse = b.parseJSON
	}
	root, err := parse(text)
	if err != nil {
		return nil, err
	}
	return root, b.repeats.Err()
}

// Get returns the value of a key, or nil. It may be called on nil.
func (n *Node) Get(key string) *Node {
	if n != nil {
		for _, entry := range n.Entries {
			if entry.Key == key {
				return entry.Value
			}
		}
	}
	return nil
}

// Value returns the node as encoding/json would with UseNumber.
func (n *Node) Value() any {
	switch n.Kind {
	case Bool:
		return n.literal == "true"
	case Number:
		return json.Number(n.literal)
	case String:
		return n.Text
	case List:
		items := make([]any, len(n.Items))
		for i, item := range n.Items {
			items[i] = item.Value()
		}
		return items
	case Map:
		entries := make(map[string]any, len(n.Entries))
		for _, entry := range n.Entries {
			entries[entry.Key] = entry.Value.Value()
		}
		return entries
	default:
		return nil
	}
}

// builder holds what the YAML and JSON readers share: limits and repeated keys.
type builder struct {
	path    string
	nodes   int
	repeats diag.List
}

func (b *builder) newNode(at diag.Pos, depth int) (*Node, error) {
	b.nodes++
	switch {
	case depth > maxDepth:
		return nil, at.Errorf("file_too_deep", "values are nested more than %d deep", maxDepth).WithRemedy("flatten them")
	case b.nodes > maxNodes:
		return nil, at.Errorf("file_too_large", "the file holds more than %d values", maxNodes).WithRemedy("split it, or use fewer aliases")
	}
	return &Node{Kind: Null, Pos: at}, nil
}

func (b *builder) addEntry(to *Node, firstLine map[string]int, entry Entry) {
	if line, repeated := firstLine[entry.Key]; repeated {
		b.repeats.Add(entry.Pos.Errorf("duplicate_key", "the key %q is repeated (first on line %d)", entry.Key, line).WithRemedy("keep one of them"))
		return
	}
	firstLine[entry.Key] = entry.Pos.Line
	to.Entries = append(to.Entries, entry)
}
