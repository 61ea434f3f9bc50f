package proof

import (
	"math/bits"
	"unsafe"

	"github.com/shallownode/shallownode/internal/hardware/prefetch"
)

// node is a trie node that a Trie holds. It never changes once a Trie has been
// returned. The hashes of its children are in its encoding, which versions that
// differ only in which children they hold have in common. Embedded children are
// part of the encoding too, and are never nodes of their own.
//
// Update holds every node that it makes, and Retain must later drop those which
// no retained key needs, without looking at the whole trie. A node is needed if
// its path begins a retained key. So one that takes the place of a needed node
// is needed too, and that is the common case: a cached key gets a new value. Any
// other new node is loose, and so are the nodes above it. Retain follows the
// loose children down, and leaves none.
//
//	before       Update adds b,      Retain, if only
//	             next to a           a is retained
//
//	  ●              ◐                   ●            ● held
//	  │              │                   │            ◐ held and loose
//	  ● a            ◐                   ●            ○ known by its hash
//	                ╱ ╲                 ╱ ╲
//	             a ◐   ◐ b           a ●   ○
//
// Caches hold nodes by the hundred thousand, and the collector visits each. So a
// node is three words, and its held children follow it in the same allocation.
type node struct {
	first *byte // of the encoding
	size  uint32
	form
	held  uint16 // the nibbles of the held children; an extension's child is at 0
	loose uint16 // those of them that are loose
}

func (n *node) enc() []byte { return unsafe.Slice(n.first, n.size) }

func (n *node) view() view { return view{n.enc(), n.form} }

// kids returns the held children, in order.
func (n *node) kids() []*node {
	if n.held == 0 {
		return nil
	}
	return unsafe.Slice(&(*nodeWith[[1]*node])(unsafe.Pointer(n)).room[0], bits.OnesCount16(n.held))
}

// kid returns a held child, or nil. A nil node holds none.
func (n *node) kid(nibble int) *node {
	if n == nil || n.held&(1<<nibble) == 0 {
		return nil
	}
	return n.kids()[countBelow(n.held, nibble)]
}

// looseKids returns the nibbles of the loose children. A nil node has none.
func (n *node) looseKids() uint16 {
	if n == nil {
		return 0
	}
	return n.loose
}

// prefetch asks for the node, and for its list of children, which follows it.
func (n *node) prefetch() { prefetch.At(n, 128) }

// newNode returns a node that holds what old does, except at some nibbles. There
// it holds those of kids that are not nil. Old may be nil.
func newNode(v view, old *node, except uint16, kids *[fanOut]*node) *node {
	var held uint16
	if old != nil {
		held = old.held &^ except
	}
	for nibble := range nibblesOf(except) {
		if kids[nibble] != nil {
			held |= 1 << nibble
		}
	}
	n := allocNode(v, held)
	own := n.kids()
	if old != nil && old.held == held {
		copy(own, old.kids())
	} else {
		for nibble := range nibblesOf(held &^ except) {
			own[countBelow(held, nibble)] = old.kid(nibble)
		}
	}
	for nibble := range nibblesOf(held & except) {
		own[countBelow(held, nibble)] = kids[nibble]
	}
	return n
}

// allocNode returns a node with room for the children that it is to hold. Each
// room fills one of the allocator's sizes.
func allocNode(v view, held uint16) (n *node) {
	switch kids := bits.OnesCount16(held); {
	case kids == 0:
		n = new(node)
	case kids == 1:
		n = &new(nodeWith[[1]*node]).node
	case kids <= 3:
		n = &new(nodeWith[[3]*node]).node
	case kids <= 5:
		n = &new(nodeWith[[5]*node]).node
	case kids <= 9:
		n = &new(nodeWith[[9]*node]).node
	default:
		n = &new(nodeWith[[fanOut]*node]).node
	}
	n.first, n.size, n.form, n.held = &v.enc[0], uint32(len(v.enc)), v.form, held
	return n
}

type nodeWith[Room any] struct {
	node
	room Room
}

// walk yields the encodings of n and of all that it holds, parents first.
func (n *node) walk(yield func([]byte) bool) bool {
	if !yield(n.enc()) {
		return false
	}
	for _, kid := range n.kids() {
		if !kid.walk(yield) {
			return false
		}
	}
	return true
}
