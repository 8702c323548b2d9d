package extract

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/kedgeworks/kedge/internal/jsonscan"
)

const (
	version       = 1
	versionMember = `"_summary":1`
	truncated     = `"_truncated":true`
	headOpen      = `,"_head":[`
)

// choose marks the nodes that go into the block: the result's status, then the
// lengths of its named arrays, then whatever else fits, the shallowest first.
func choose(root *node) {
	root.chosen = true
	room := MaxSize - len(encodeRoot(root))
	nodes := breadthFirst(root)
	for _, wanted := range []func(*node) bool{
		func(n *node) bool { return n.parent == root && n.name == statusName },
		(*node).isNamedArray,
		func(n *node) bool { return n.parent.chosen && n.name == statusName },
		func(n *node) bool { return n.parent.chosen && n.followsChosen() },
	} {
		for _, n := range nodes[1:] {
			if !n.chosen && wanted(n) {
				room = n.take(room)
			}
		}
	}
}

func breadthFirst(root *node) []*node {
	nodes := []*node{root}
	for i := 0; i < len(nodes); i++ {
		nodes = append(nodes, nodes[i].children...)
	}
	return nodes
}

// isNamedArray reports whether n is an array reached by member names alone.
func (n *node) isNamedArray() bool {
	for above := n.parent; above != nil; above = above.parent {
		if above.kind != jsonscan.Object {
			return false
		}
	}
	return n.kind == jsonscan.Array
}

// followsChosen is false for an item that would leave a gap in an array's head.
func (n *node) followsChosen() bool {
	if n.parent.kind != jsonscan.Array {
		return true
	}
	i := slices.Index(n.parent.children, n)
	return i == 0 || n.parent.children[i-1].chosen
}

// take chooses n and the path to it if they fit, and returns the room left.
func (n *node) take(room int) int {
	cost := 0
	for step := n; !step.chosen; step = step.parent {
		cost += step.cost()
	}
	if cost > room {
		return room
	}
	for step := n; !step.chosen; step = step.parent {
		step.chosen = true
	}
	return room - cost
}

// cost is the most that choosing n adds to the block.
func (n *node) cost() int {
	size := len(",") + len(n.encode(nil))
	if n.parent.kind == jsonscan.Array {
		return size + len(headOpen) + len("]")
	}
	return size + len(n.label())
}

func (n *node) label() string {
	if strings.HasPrefix(n.name, "_") {
		return quote("_"+n.name) + ":"
	}
	return quote(n.name) + ":"
}

func encodeRoot(root *node) []byte {
	block := []byte("{" + versionMember)
	switch body := root.encode(nil); {
	case string(body) == "{}":
		return append(block, '}')
	case body[0] == '{':
		return append(append(block, ','), body[1:]...)
	default:
		return append(append(append(block, `,"_value":`...), body...), '}')
	}
}

// encode appends n with those of its children that are chosen.
func (n *node) encode(dst []byte) []byte {
	switch n.kind {
	case jsonscan.Array:
		return n.encodeArray(dst)
	case jsonscan.Object:
		return n.encodeObject(dst)
	default:
		return append(dst, n.text...)
	}
}

func (n *node) encodeArray(dst []byte) []byte {
	dst = strconv.AppendInt(append(dst, `{"_count":`...), n.count, 10)
	separator, end := headOpen, "}"
	for _, item := range n.children {
		if item.chosen {
			dst = item.encode(append(dst, separator...))
			separator, end = ",", "]}"
		}
	}
	return append(dst, end...)
}

func (n *node) encodeObject(dst []byte) []byte {
	dst = append(dst, '{')
	separator, partial := "", n.partial
	for _, member := range n.children {
		if !member.chosen {
			partial = true
			continue
		}
		dst = member.encode(append(dst, separator+member.label()...))
		separator = ","
	}
	if partial {
		dst = append(dst, separator+truncated...)
	}
	return append(dst, '}')
}

// quote escapes as encoding/json does, so that a block does not grow when it is
// encoded inside an event.
func quote(text string) string {
	quoted, _ := json.Marshal(text) // a string always encodes
	return string(quoted)
}
