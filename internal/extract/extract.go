// Package extract makes and reads the extracted block: a summary of a result
// that is small enough to travel in events and workflow histories.
//
// A block is a JSON object that mirrors the result. Names that begin with one
// underscore are the block's own; a name in the result that begins with an
// underscore is given a second one.
//
//	{"_summary":1, ...}                 the root, with the format's version
//	{"_count":500,"_head":[...]}        an array: its length and first items
//	{"_truncated":true, ...}            an object of which members are left out
//	{"_omitted":"string","_bytes":900}  a string or number that is left out
//	{"_summary":1,"_value":7}           a result that is one small scalar
//
// Read a block with Parse, which answers only what is certain.
package extract

import (
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

// MaxSize bounds the encoded size of every block. It holds after
// encoding/json has escaped the block for HTML, too.
const MaxSize = 4096

// How much of a result is held while it is read. All of these are well above
// what fits in a block.
const (
	maxDepth   = 8
	maxHead    = 3
	maxText    = 512
	maxName    = 256
	maxNumber  = 64
	maxMembers = 256  // of one class in one object
	maxAtDepth = 1024 // of one class at one depth
)

const statusName = "status"

// JSON reads one JSON value to its end and returns its block. Input that is not
// JSON gives a *jsonscan.SyntaxError.
func JSON(r io.Reader) (json.RawMessage, error) {
	c := collector{scanner: jsonscan.New(r)}
	var root *node
	for c.scanner.Next() {
		root = c.value(0)
	}
	return c.finish(root)
}

// Lines is JSON for JSON Lines, whose value is the array of its lines.
func Lines(r io.Reader) (json.RawMessage, error) {
	c := collector{scanner: jsonscan.NewLines(r)}
	return c.finish(c.array(c.scanner.Next, 0))
}

// node is a value that may get a place in the block.
type node struct {
	kind     jsonscan.Kind
	name     string // in the parent object
	text     string // a scalar, encoded
	count    int64  // an array's length
	partial  bool   // an object has members that are not among children
	children []*node
	parent   *node
	chosen   bool
}

// collector holds a bounded sample of a value. Its quotas are by depth and by
// class, so that nothing early and wide can crowd out a later array's length.
type collector struct {
	scanner *jsonscan.Scanner
	atDepth [maxDepth + 1][classes]int
}

func (c *collector) finish(root *node) (json.RawMessage, error) {
	if err := c.scanner.Err(); err != nil {
		return nil, err
	}
	choose(root)
	return encodeRoot(root), nil
}

func (c *collector) value(depth int) *node {
	switch kind := c.scanner.Peek(); kind {
	case jsonscan.Array:
		c.scanner.Enter()
		return c.array(c.scanner.MoreItems, depth)
	case jsonscan.Object:
		return c.object(depth)
	default:
		return &node{kind: kind, text: c.scalar(kind)}
	}
}

func (c *collector) scalar(kind jsonscan.Kind) string {
	start, omitted := c.scanner.Offset(), "number"
	if kind == jsonscan.String {
		if text, ok := c.scanner.Text(); ok && len(text) <= maxText {
			return quote(string(text))
		}
		omitted = "string"
	} else if raw := c.scanner.Raw(); raw != nil && len(raw) <= maxNumber {
		return string(raw)
	}
	return `{"_omitted":"` + omitted + `","_bytes":` + strconv.FormatInt(c.scanner.Offset()-start, 10) + `}`
}

func (c *collector) array(more func() bool, depth int) *node {
	n := &node{kind: jsonscan.Array}
	for ; more(); n.count++ {
		if n.count < maxHead && n.count == int64(len(n.children)) && c.admit(depth+1) {
			item := c.value(depth + 1)
			item.parent = n
			n.children = append(n.children, item)
		} else {
			c.scanner.Skip()
		}
	}
	return n
}

func (c *collector) object(depth int) *node {
	n := &node{kind: jsonscan.Object}
	places := map[string]int{}
	var members [classes]int
	for c.scanner.Enter(); c.scanner.MoreKeys(); {
		name, ok := c.name()
		place, repeated := places[name]
		switch class := c.class(); {
		case ok && repeated: // the last one wins, as in encoding/json
		case ok && (name == statusName && depth < maxDepth || members[class] < maxMembers && c.admit(depth+1)):
			members[class]++
			place = len(n.children)
			places[name] = place
			n.children = append(n.children, nil)
		default:
			n.partial = true
			c.scanner.Skip()
			continue
		}
		member := c.value(depth + 1)
		member.name, member.parent = name, n
		n.children[place] = member
	}
	return n
}

// name reads a member's name, and reports whether it can be kept. One with a
// replacement character cannot: a decoder may confuse it with a damaged name.
func (c *collector) name() (string, bool) {
	key, ok := c.scanner.Key()
	if !ok || len(key) > maxName {
		return "", false
	}
	name := string(key)
	return name, !strings.ContainsRune(name, utf8.RuneError)
}

// The classes of value that have a quota each.
const (
	scalars = iota
	arrays
	objects
	classes
)

// class returns the class of the next value.
func (c *collector) class() int {
	switch c.scanner.Peek() {
	case jsonscan.Array:
		return arrays
	case jsonscan.Object:
		return objects
	default:
		return scalars
	}
}

// admit takes a place at the depth for the next value, if one is left.
func (c *collector) admit(depth int) bool {
	if depth > maxDepth || c.atDepth[depth][c.class()] >= maxAtDepth {
		return false
	}
	c.atDepth[depth][c.class()]++
	return true
}
