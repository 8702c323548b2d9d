package manifest

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"time"

	"github.com/kedgeworks/kedge/internal/diag"
)

const indexVersion = 1

// HostIndex is the signed root of a Merkle tree over every host's Assignment.
// Without it each of n hosts would fetch and verify a manifest of n hosts.
type HostIndex struct {
	Version   int    `json:"version"`
	Root      []byte `json:"root"`
	Signature []byte `json:"signature"`
}

// excerpt is one leaf and the hashes that lead from it to the signed root.
// The leaf travels as opaque bytes, which no JSON encoder on the way respells.
type excerpt struct {
	Version   int      `json:"version"`
	Leaf      []byte   `json:"leaf"`
	Path      [][]byte `json:"path"`
	Signature []byte   `json:"signature"`
}

// index is the tree. levels[0] holds the leaves' hashes, and the last level the root.
type index struct {
	position map[string]int
	leaves   [][]byte
	levels   [][][]byte
}

func newIndex(fleet *Fleet) *index {
	tree := &index{position: make(map[string]int, len(fleet.Hosts))}
	var level [][]byte
	for _, assignment := range fleet.assignments() {
		leaf, err := json.Marshal(assignment)
		if err != nil {
			continue // a time beyond year 9999; the host falls back on the whole manifest
		}
		tree.position[assignment.Host] = len(level)
		tree.leaves = append(tree.leaves, leaf)
		level = append(level, hashLeaf(leaf))
	}
	for tree.levels = append(tree.levels, level); len(level) > 1; tree.levels = append(tree.levels, level) {
		var above [][]byte
		for pair := range slices.Chunk(level, 2) {
			if len(pair) == 1 {
				above = append(above, pair[0])
			} else {
				above = append(above, hashPair(pair[0], pair[1]))
			}
		}
		level = above
	}
	return tree
}

// root is empty if no host has an assignment.
func (t *index) root() []byte { return bytes.Join(t.levels[len(t.levels)-1], nil) }

// The first byte keeps a leaf from passing for an inner node, and the reverse.
func hashLeaf(leaf []byte) []byte {
	sum := sha256.Sum256(slices.Concat([]byte{0}, leaf))
	return sum[:]
}

// hashPair orders its inputs, so a proof need not say left or right.
func hashPair(a, b []byte) []byte {
	if bytes.Compare(a, b) > 0 {
		a, b = b, a
	}
	sum := sha256.Sum256(slices.Concat([]byte{1}, a, b))
	return sum[:]
}

// rootMessage is never JSON, so its signature cannot pass for a manifest's.
func rootMessage(root []byte) []byte { return append([]byte("kedge host index v1\n"), root...) }

func signIndex(fleet *Fleet, key crypto.Signer) (*HostIndex, error) {
	root := newIndex(fleet).root()
	signature, err := sign(key, rootMessage(root))
	return &HostIndex{Version: indexVersion, Root: root, Signature: signature}, err
}

// Excerpt returns what lets a host verify its own assignment alone: about a
// kilobyte for any fleet. It reports false if the host has no assignment, or
// the manifest has no index that matches its content.
func (s *Signed) Excerpt(host string) (json.RawMessage, bool) {
	signed := s.Fleet.Meta.HostIndex
	if signed == nil || signed.Version != indexVersion {
		return nil, false
	}
	tree := s.index()
	position, ok := tree.position[host]
	if !ok || !bytes.Equal(tree.root(), signed.Root) {
		return nil, false
	}
	proof := excerpt{Version: indexVersion, Leaf: tree.leaves[position], Signature: signed.Signature}
	for _, level := range tree.levels {
		if sibling := position ^ 1; sibling < len(level) {
			proof.Path = append(proof.Path, level[sibling])
		}
		position /= 2
	}
	data, err := json.Marshal(proof)
	return data, err == nil
}

// VerifyExcerpt is VerifyHost for what Signed.Excerpt returned.
func VerifyExcerpt(host string, data []byte, trust *Trust, now time.Time) (Assignment, error) {
	at := diag.Pos{Path: "manifest"}
	if err := trust.checkRoots(at, now); err != nil {
		return Assignment{}, err
	}
	var proof excerpt
	malformed := func(hash []byte) bool { return len(hash) != sha256.Size }
	if json.Unmarshal(data, &proof) != nil || slices.ContainsFunc(proof.Path, malformed) {
		return Assignment{}, at.Errorf(CodeParse, "the excerpt is malformed")
	}
	if proof.Version != indexVersion {
		return Assignment{}, at.Errorf(CodeSchemaVersion, "the excerpt has version %d", proof.Version).WithRemedy("upgrade kedge-agent")
	}
	hash := hashLeaf(proof.Leaf)
	for _, sibling := range proof.Path {
		hash = hashPair(hash, sibling)
	}
	if _, err := trust.signer(at, rootMessage(hash), proof.Signature, now); err != nil {
		return Assignment{}, err
	}
	var assignment Assignment
	if json.Unmarshal(proof.Leaf, &assignment) != nil || assignment.Host != host {
		return Assignment{}, notAssigned(host)
	}
	if err := trust.checkFresh(assignment, now); err != nil {
		return Assignment{}, err
	}
	return assignment, nil
}
