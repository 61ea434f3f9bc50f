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
	// branch spares a descent through held nodes the reading of their encodings.
	branch bool
	// round is how often the trie had been through Retain when the node was made.
	// Retain must check those of the current round against the retained keys.
	round uint32
	// fresh has the bits of held whose children Update made in the same round.
	fresh uint16
}

// kid returns a held child, or nil. A nil node holds none.
func (n *node) kid(nibble int) *node {
	if n == nil || n.held&(1<<nibble) == 0 {
		return nil
	}
	return n.kids[bits.OnesCount16(n.held&(1<<nibble-1))]
}

// hasFresh reports whether a held child was made by an Update in a round.
func (n *node) hasFresh(nibble int, round uint32) bool {
	return n != nil && n.round == round && n.fresh&(1<<nibble) != 0
}

// newNode returns a node that holds those of kids that are not nil. There are
// sixteen for a branch, one for an extension and none for a leaf.
func newNode(enc []byte, kids []*node, round uint32) *node {
	var held uint16
	for nibble, kid := range kids {
		if kid != nil {
			held |= 1 << nibble
		}
	}
	n := allocNode(bits.OnesCount16(held))
	n.enc, n.held, n.branch, n.round = enc, held, len(kids) == fanOut, round
	for _, kid := range kids {
		if kid != nil {
			n.kids = append(n.kids, kid)
		}
	}
	return n
}

// allocNode returns a node with room for its children in the same allocation,
// which spares the collector an object and a descent a cache miss.
func allocNode(kids int) *node {
	switch {
	case kids == 0:
		return new(node)
	case kids == 1:
		n := new(nodeWith[[1]*node])
		return n.with(n.room[:0])
	case kids <= 3:
		n := new(nodeWith[[3]*node])
		return n.with(n.room[:0])
	case kids <= 7:
		n := new(nodeWith[[7]*node])
		return n.with(n.room[:0])
	}
	n := new(nodeWith[[fanOut]*node])
	return n.with(n.room[:0])
}

type nodeWith[Room any] struct {
	node
	room Room
}

func (n *node) with(kids []*node) *node {
	n.kids = kids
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
	split bool   // the walk already has two goroutines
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
