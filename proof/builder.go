package proof

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
)

// link leads from a node that is being built to a child. The zero link is empty.
type link struct {
	item item   // nil if the child is new and awaits its hash
	node *node  // the child, if it is held
	enc  []byte // the child's encoding, if it was already loaded
	// level is 0 for a child whose item is known. Otherwise it is one more than
	// the highest level among the child's own links.
	level int
	fresh bool // the child is held, and of the current round
}

func (l *link) isEmpty() bool { return l.item == nil && l.node == nil }

func (l *link) length() int {
	if l.level > 0 {
		return hashItemBytes
	}
	return max(len(l.item), 1)
}

// builder encodes new nodes from the leaves up. It leaves a gap for each hash,
// and fills the gaps afterwards, so that all nodes of a level are hashed as one
// batch.
type builder struct {
	round  uint32
	leaves int // about how many there will be, which no level has many more nodes than
	levels []level
}

type level struct {
	encs [][]byte
	gaps []*[common.HashLength]byte // where the hash of each belongs
}

// encode returns the link to a subtree from a parent whose children are at depth.
func (b *builder) encode(s *subtree, depth int) link {
	if s.value == nil && s.depth == depth {
		return s.branch
	}
	var buf [1 + common.HashLength]byte
	seg := appendSegment(buf[:0], &s.path, depth, s.depth)
	if s.value != nil {
		enc := newList(int(rlp.BytesSize(seg) + rlp.BytesSize(s.value)))
		return b.linkTo(appendString(appendString(enc, seg), s.value), nil)
	}
	enc := newList(int(rlp.BytesSize(seg)) + s.branch.length())
	enc = b.appendLink(appendString(enc, seg), &s.branch)
	return b.linkTo(enc, []link{s.branch})
}

func (b *builder) encodeBranch(links *[fanOut]link) link {
	size := 1
	for nibble := range links {
		size += links[nibble].length()
	}
	enc := newList(size)
	for nibble := range links {
		enc = b.appendLink(enc, &links[nibble])
	}
	return b.linkTo(append(enc, emptyItem), links[:])
}

// linkTo returns the link to a new node.
func (b *builder) linkTo(enc []byte, links []link) link {
	if len(enc) < common.HashLength {
		return link{item: enc}
	}
	var kids [fanOut]*node
	var fresh uint16
	highest := 0
	for i := range links {
		kids[i], highest = links[i].node, max(highest, links[i].level)
		if links[i].fresh {
			fresh |= 1 << i
		}
	}
	n := newNode(enc, kids[:len(links)], b.round)
	n.fresh = fresh
	return link{node: n, level: highest + 1, fresh: true}
}

// appendLink appends a link's item to enc, which must have room for it: a gap
// must not move.
func (b *builder) appendLink(enc []byte, l *link) []byte {
	switch {
	case l.isEmpty():
		return append(enc, emptyItem)
	case l.level == 0:
		return append(enc, l.item...)
	}
	for len(b.levels) < l.level {
		b.levels = append(b.levels, level{})
	}
	enc = append(enc, hashPrefix)
	gap := enc[len(enc) : len(enc)+common.HashLength]
	lv := &b.levels[l.level-1]
	if lv.encs == nil {
		lv.encs, lv.gaps = make([][]byte, 0, b.leaves), make([]*[common.HashLength]byte, 0, b.leaves)
	}
	lv.encs = append(lv.encs, l.node.enc)
	lv.gaps = append(lv.gaps, (*[common.HashLength]byte)(gap))
	return enc[:len(enc)+common.HashLength]
}

func (b *builder) hashLevels() {
	var hashes []common.Hash
	for _, lv := range b.levels {
		if cap(hashes) < len(lv.encs) {
			hashes = make([]common.Hash, len(lv.encs))
		}
		hashes = hashes[:len(lv.encs)]
		keccak.SumAll(hashes, lv.encs)
		for i, gap := range lv.gaps {
			*gap = hashes[i]
		}
	}
}
