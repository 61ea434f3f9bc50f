package proof

import (
	"bytes"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
)

// link leads from a node that is being built to a child. The zero link is empty.
type link struct {
	item item  // nil if the child is new and awaits its hash
	node *node // the child, if it is held
	// height is 0 for a child whose item is known. Otherwise it is one more than
	// the greatest among the child's own links.
	height int32
	loose  bool
}

// linkFrom returns the link to a child of a node, which need not be held.
func linkFrom(parent *node, nibble int, it item) link {
	return link{item: it, node: parent.kid(nibble), loose: parent.looseKids()&(1<<nibble) != 0}
}

func (l *link) isEmpty() bool { return l.item == nil && l.node == nil }

// isNeeded reports whether a retained key is known to need the node.
func (l *link) isNeeded() bool { return l.node != nil && !l.loose }

func (l *link) length() int {
	if l.height > 0 {
		return hashItemBytes
	}
	return max(len(l.item), 1)
}

// builder encodes new nodes from the leaves up. It leaves a gap for each hash,
// and fills the gaps afterwards, in batches.
type builder struct {
	hashes keccak.Tree
	gaps   int // how many are open
}

// noChildren stands in for the old branch where a new one has none.
var noChildren = view{enc: append([]byte{listPrefix + fanOut + 1}, bytes.Repeat([]byte{emptyItem}, fanOut+1)...)}

// encode returns the link to a subtree from a parent whose children are at depth.
// Needed says whether a retained key is known to need a node at that path.
func (b *builder) encode(s *subtree, depth int, needed bool) link {
	if s.isEmpty() || s.value == nil && s.depth == depth {
		return s.link
	}
	var buf [1 + common.HashLength]byte
	seg := appendSegment(buf[:0], &s.path, depth, s.depth)
	if s.value != nil {
		enc := newList(int(rlp.BytesSize(seg) + rlp.BytesSize(s.value)))
		if enc = appendString(appendString(enc, seg), s.value); len(enc) < common.HashLength {
			return link{item: enc}
		}
		return link{node: allocNode(view{enc, form{leaf: true}}, 0), height: 1, loose: !needed}
	}
	enc := newList(int(rlp.BytesSize(seg)) + s.link.length())
	if enc = b.appendLink(appendString(enc, seg), &s.link); len(enc) < common.HashLength {
		return link{item: enc}
	}
	n := newNode(view{enc: enc}, nil, 1, &[fanOut]*node{s.link.node})
	if s.link.loose {
		n.loose = 1
	}
	return link{node: n, height: s.link.height + 1, loose: s.link.loose || !needed}
}

// encodeBranch returns the link to a fork that has these children left. The new
// encoding is a copy of the old one, with the touched items replaced.
func (b *builder) encodeBranch(f *fork, children uint16) link {
	next := view{form: form{children: children, embeds: f.old.embeds}}
	var kids [fanOut]*node
	var height int32
	loose, size := f.link.node.looseKids()&^f.touched, len(f.old.enc)-f.old.headBytes()
	for nibble := range nibblesOf(f.touched) {
		s, before := &f.children[nibble], f.linkTo(nibble)
		s.link = b.encode(s, f.depth+1, before.isNeeded())
		size += s.link.length() - max(len(before.item), 1)
		kids[nibble], height = s.link.node, max(height, s.link.height)
		if s.link.loose {
			loose |= 1 << nibble
		}
		if n := s.link.length(); n > 1 && n < hashItemBytes {
			next.embeds = true
		}
	}

	enc, copied := newList(size), f.old.headBytes()
	for nibble := range nibblesOf(f.touched) {
		start, end := f.old.span(nibble)
		enc, copied = b.appendLink(append(enc, f.old.enc[copied:start]...), &f.children[nibble].link), end
	}
	if next.enc = append(enc, f.old.enc[copied:]...); len(next.enc) < common.HashLength {
		return link{item: next.enc}
	}
	n := newNode(next, f.link.node, f.touched, &kids)
	n.loose = loose
	return link{node: n, height: height + 1, loose: loose != 0 || !f.link.isNeeded()}
}

// appendLink appends a link's item to enc, which must have room for it: a gap
// must not move.
func (b *builder) appendLink(enc []byte, l *link) []byte {
	switch {
	case l.isEmpty():
		return append(enc, emptyItem)
	case l.height == 0:
		return append(enc, l.item...)
	}
	enc = append(enc, hashPrefix)[:len(enc)+hashItemBytes]
	b.hashes.Add(int(l.height-1), l.node.enc(), (*common.Hash)(enc[len(enc)-common.HashLength:]))
	b.gaps++
	return enc
}

// fillIfDue fills the gaps once there are enough for full batches, and while the
// nodes are still in the processor's cache.
func (b *builder) fillIfDue() {
	if b.gaps >= 2*keysPerJob {
		b.fill()
	}
}

func (b *builder) fill() {
	b.hashes.Fill()
	b.gaps = 0
}
