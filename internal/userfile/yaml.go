package userfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/kedgeworks/kedge/internal/diag"
)

func (b *builder) parseYAML(text []byte) (*Node, error) {
	root := &Node{Kind: Null, Pos: diag.Pos{Path: b.path, Line: 1}}
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return root, nil
		} else if err != nil {
			return nil, b.yamlSyntaxError(err)
		}
		node, err := b.fromYAML(document.Content[0], 0)
		switch {
		case err != nil:
			return nil, err
		case node.Kind == Null:
		case root.Kind == Null:
			root = node
		default:
			return nil, node.Pos.Errorf("syntax_error", "a second YAML document starts here").WithRemedy("keep one document in the file")
		}
	}
}

var yamlErrorPrefix = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)

// The library counts lines from 1 in its scanner's errors, and from 0 in these, which are its parser's.
var yamlParserError = regexp.MustCompile(`^did not find expected (',' or|'-' indicator|<document start>|key|node content)|^found undefined tag handle`)

func (b *builder) yamlSyntaxError(err error) error {
	at, message := diag.Pos{Path: b.path, Line: 1}, err.Error()
	if match := yamlErrorPrefix.FindStringSubmatch(message); match != nil {
		message = message[len(match[0]):]
		if line, err := strconv.Atoi(match[1]); err == nil {
			at.Line = line
			if yamlParserError.MatchString(message) {
				at.Line++
			}
		}
	}
	return at.Errorf("syntax_error", "not valid YAML: %s", message).
		WithRemedy("check the quotes, brackets and indentation (spaces, not tabs) from this line on")
}

func (b *builder) fromYAML(source *yaml.Node, depth int) (*Node, error) {
	node, err := b.newNode(diag.Pos{Path: b.path, Line: source.Line, Column: source.Column}, depth)
	if err != nil {
		return nil, err
	}
	switch source.Kind {
	case yaml.AliasNode:
		return b.fromYAML(source.Alias, depth+1)
	case yaml.MappingNode:
		return node, b.fillMap(node, source.Content, depth)
	case yaml.SequenceNode:
		node.Kind = List
		for _, content := range source.Content {
			item, err := b.fromYAML(content, depth+1)
			if err != nil {
				return nil, err
			}
			node.Items = append(node.Items, item)
		}
	default:
		fillScalar(node, source)
	}
	return node, nil
}

func (b *builder) fillMap(node *Node, pairs []*yaml.Node, depth int) error {
	node.Kind = Map
	firstLine := map[string]int{}
	var merged []*Node
	for i := 0; i < len(pairs); i += 2 {
		key := pairs[i]
		at := diag.Pos{Path: b.path, Line: key.Line, Column: key.Column}
		value, err := b.fromYAML(pairs[i+1], depth+1)
		switch {
		case err != nil:
			return err
		case key.Kind != yaml.ScalarNode:
			return at.Errorf("syntax_error", "a key must be text").WithRemedy("put quotes around a value that starts with { or [")
		case key.ShortTag() != "!!merge":
			b.addEntry(node, firstLine, Entry{Key: key.Value, Pos: at, Value: value})
		case value.Kind == List:
			merged = append(merged, value.Items...)
		default:
			merged = append(merged, value)
		}
	}
	for _, base := range merged {
		if base.Kind != Map {
			return base.Pos.Errorf("syntax_error", "<< merges mappings, but this is %s", base.Kind)
		}
		for _, entry := range base.Entries {
			if _, overridden := firstLine[entry.Key]; !overridden {
				b.addEntry(node, firstLine, entry)
			}
		}
	}
	return nil
}

// fillScalar keeps as text any number that JSON would spell differently, such
// as 0755 or 1_000, so that nothing changes its value unseen.
func fillScalar(node *Node, source *yaml.Node) {
	node.Kind, node.Text = String, source.Value
	switch source.ShortTag() {
	case "!!null":
		node.Kind = Null
	case "!!bool":
		node.Kind, node.literal = Bool, strings.ToLower(source.Value)
	case "!!int", "!!float":
		if json.Valid([]byte(source.Value)) {
			node.Kind, node.literal = Number, source.Value
		}
	}
}
