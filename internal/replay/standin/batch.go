package standin

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
)

// batch holds encoded nodes until they are hashed together, which is several
// times as fast as one by one. A node is encoded after its children, but before
// they are hashed: it is a draft, with a blank for each hash that is to come.
type batch struct {
	bytes  []byte
	drafts []draft

	byHeight [][]int32 // the drafts that need hashing
	inputs   [][]byte
	sums     []common.Hash
}

// draft is a node in a batch.
type draft struct {
	hash       common.Hash
	memo       *memo // where to note the hash; may be nil
	start, end int32 // in the batch's bytes
	blank      int32 // where the parent has room for the hash; 0 if it has none
	wanted     bool  // it belongs in the witness
}

// link is how a parent refers to a child. The zero link is no child.
type link struct {
	hash   common.Hash // if it is known
	draft  int32       // if not, the draft's index
	height int32       // and how many passes of hashing it needs, from 1
}

func (l *link) empty() bool { return l.height == 0 && l.hash == common.Hash{} }

func (b *batch) node(d *draft) []byte { return b.bytes[d.start:d.end:d.end] }

// appendLink appends a child's hash as an RLP string, or a blank for it.
func (b *batch) appendLink(child *link) {
	if b.bytes = append(b.bytes, stringBase+common.HashLength); child.height > 0 {
		b.drafts[child.draft].blank = int32(len(b.bytes))
	}
	b.bytes = append(b.bytes, child.hash[:]...)
}

// add makes a draft of the bytes from start on, whose children have at most the
// given height.
func (b *batch) add(start int, below int32, m *memo, wanted bool) link {
	b.drafts = append(b.drafts, draft{memo: m, start: int32(start), end: int32(len(b.bytes)), wanted: wanted})
	index := int32(len(b.drafts) - 1)
	if m != nil && m.current {
		b.drafts[index].hash = m.hash
		return link{hash: m.hash}
	}
	for int(below) >= len(b.byHeight) {
		b.byHeight = append(b.byHeight, nil)
	}
	b.byHeight[below] = append(b.byHeight[below], index)
	return link{draft: index, height: below + 1}
}

// hash hashes the drafts, from the lowest up, and fills in blanks and memos.
func (b *batch) hash() {
	for _, level := range b.byHeight {
		b.inputs, b.sums = b.inputs[:0], append(b.sums[:0], make([]common.Hash, len(level))...)
		for _, index := range level {
			b.inputs = append(b.inputs, b.node(&b.drafts[index]))
		}
		keccak.SumAll(b.sums, b.inputs)
		for i, index := range level {
			d := &b.drafts[index]
			if d.hash = b.sums[i]; d.blank > 0 {
				copy(b.bytes[d.blank:], d.hash[:])
			}
			if d.memo != nil {
				d.memo.hash, d.memo.current = d.hash, true
			}
		}
	}
}

// hashOf returns a link's hash, once the batch is hashed.
func (b *batch) hashOf(l link) common.Hash {
	if l.height > 0 {
		return b.drafts[l.draft].hash
	}
	return l.hash
}

func (b *batch) reset() {
	b.bytes, b.drafts = b.bytes[:0], b.drafts[:0]
	for i := range b.byHeight {
		b.byHeight[i] = b.byHeight[i][:0]
	}
}

// flush hashes the drafts for the sake of their memos, and drops them.
func (b *batch) flush() {
	b.hash()
	b.reset()
}
