package proof

import (
	"errors"
	"math/bits"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// node is a trie node that a Trie holds. It never changes once a Trie has been
// returned. The hashes of its children are in its encoding, which versions that
// differ only in which children they hold have in common. Embedded children are
// part of the encoding too, and are never nodes of their own.
type node struct {
	enc  []byte
	kids []*node // the held children, in order
	held uint16  // a bit for each of kids: its nibble, or 0 under an extension
	// loose marks a node that Update made and that Retain has not yet checked
	// against the retained keys.
	loose bool
}

// kid returns a held child, or nil. A nil node holds none.
func (n *node) kid(nibble int) *node {
	if n == nil || n.held&(1<<nibble) == 0 {
		return nil
	}
	return n.kids[bits.OnesCount16(n.held&(1<<nibble-1))]
}

// newNode returns a node that holds those of kids that are not nil.
func newNode(enc []byte, kids []*node) *node {
	n := &node{enc: enc}
	var packed [fanOut]*node
	count := 0
	for nibble, kid := range kids {
		if kid != nil {
			n.held |= 1 << nibble
			packed[count] = kid
			count++
		}
	}
	if count > 0 {
		n.kids = make([]*node, count)
		copy(n.kids, packed[:])
	}
	return n
}

// walk yields the encodings of n and of all that it holds, parents first.
func (n *node) walk(yield func([]byte) bool) bool {
	if !yield(n.enc) {
		return false
	}
	for _, kid := range n.kids {
		if !kid.walk(yield) {
			return false
		}
	}
	return true
}

// loader finds the nodes of one trie.
type loader struct {
	owner common.Hash
	src   Source // may be nil
	path  []byte // scratch
}

// load returns the encoding of the node at a path. Its parent names it by a
// non-empty item, and may hold it.
func (l *loader) load(it item, held *node, key *common.Hash, depth int) ([]byte, error) {
	if held != nil {
		return held.enc, nil
	}
	if it.isEmbedded() {
		return it, nil
	}
	if l.path == nil {
		l.path = make([]byte, keyNibbles)
	}
	path, hash := l.path[:depth], common.Hash(it[1:])
	for i := range path {
		path[i] = byte(nibbleAt(key, i))
	}
	if l.src == nil {
		return nil, missingNode(l.owner, path, hash)
	}
	enc, err := l.src.Node(l.owner, path, hash)
	if err != nil {
		return nil, err
	}
	if err := checkNode(enc, depth); err != nil {
		return nil, &WitnessError{Part: PartNode, Hash: hash, Owner: l.owner, Path: slices.Clone(path), Damage: err}
	}
	return enc, nil
}

var errExtensionChild = errors.New("an extension leads to a node that is no branch")
