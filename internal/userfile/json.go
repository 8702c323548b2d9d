package userfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strconv"

	"github.com/kedgeworks/kedge/internal/diag"
)

type jsonReader struct {
	*builder
	text    []byte
	decoder *json.Decoder
	offset  int
	at      diag.Pos // of offset
}

func (b *builder) parseJSON(text []byte) (*Node, error) {
	r := &jsonReader{builder: b, text: text, decoder: json.NewDecoder(bytes.NewReader(text)), at: diag.Pos{Path: b.path, Line: 1, Column: 1}}
	r.decoder.UseNumber()
	root, err := r.value(0)
	if err != nil {
		return nil, err
	}
	at := r.nextPos()
	if _, err := r.decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, at.Errorf("syntax_error", "text follows the JSON value").WithRemedy("keep one value in the file")
	}
	return root, nil
}

// nextPos returns where the next token starts.
func (r *jsonReader) nextPos() diag.Pos {
	for ; r.offset < len(r.text); r.offset++ {
		c := r.text[r.offset]
		if int64(r.offset) >= r.decoder.InputOffset() && bytes.IndexByte([]byte(" \t\n,:"), c) < 0 {
			break
		}
		if r.at.Column++; c == '\n' {
			r.at.Line, r.at.Column = r.at.Line+1, 1
		}
	}
	return r.at
}

func (r *jsonReader) token() (json.Token, diag.Pos, error) {
	at := r.nextPos()
	token, err := r.decoder.Token()
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, at, at.Errorf("syntax_error", "not valid JSON: %v", err).
			WithRemedy("check the commas, quotes and brackets here; JSON allows no comment and no trailing comma")
	}
	return token, at, nil
}

func (r *jsonReader) value(depth int) (*Node, error) {
	token, at, err := r.token()
	if err != nil {
		return nil, err
	}
	node, err := r.newNode(at, depth)
	if err != nil {
		return nil, err
	}
	switch token := token.(type) {
	case string:
		node.Kind, node.Text = String, token
	case json.Number:
		node.Kind, node.Text, node.literal = Number, string(token), string(token)
	case nil:
		node.Text = "null"
	case bool:
		node.Kind, node.Text, node.literal = Bool, strconv.FormatBool(token), strconv.FormatBool(token)
	case json.Delim:
		fill := r.fillList
		if token == '{' {
			fill = r.fillObject
		}
		if err := fill(node, depth); err != nil {
			return nil, err
		}
		_, _, err = r.token() // the closing bracket
	}
	return node, err
}

func (r *jsonReader) fillList(node *Node, depth int) error {
	node.Kind = List
	for r.decoder.More() {
		item, err := r.value(depth + 1)
		if err != nil {
			return err
		}
		node.Items = append(node.Items, item)
	}
	return nil
}

func (r *jsonReader) fillObject(node *Node, depth int) error {
	node.Kind = Map
	firstLine := map[string]int{}
	for r.decoder.More() {
		key, err := r.value(depth + 1)
		if err != nil {
			return err
		}
		value, err := r.value(depth + 1)
		if err != nil {
			return err
		}
		r.addEntry(node, firstLine, Entry{Key: key.Text, Pos: key.Pos, Value: value})
	}
	return nil
}
