package keccak

import "github.com/ethereum/go-ethereum/common"

// Tree hashes the new nodes of Merkle trees. A node holds its children's hashes,
// so it cannot be hashed before them; but nodes of one height are independent.
// So nodes are encoded with a gap for each hash, and the gaps are filled
// afterwards, with one batch for each height:
//
//	height 2           root: [ gap │ gap ]
//	                            ▲     ▲
//	height 1    [ gap │ gap ] ──┘     │
//	               ▲     ▲            │
//	height 0      leaf  leaf         leaf        ◄── the first batch
//
// Any number of trees can share the batches. The zero Tree is empty.
type Tree struct {
	heights []batch
	sums    []common.Hash
}

type batch struct {
	inputs [][]byte
	gaps   []*common.Hash
}

// Add lists a node, and the gap in which its hash belongs. Its height must be
// above those of all nodes that have gaps in it.
func (t *Tree) Add(height int, node []byte, gap *common.Hash) {
	for len(t.heights) <= height {
		t.heights = append(t.heights, batch{})
	}
	b := &t.heights[height]
	b.inputs, b.gaps = append(b.inputs, node), append(b.gaps, gap)
}

// Fill fills the gaps. It leaves the tree empty, and ready for other nodes.
func (t *Tree) Fill() {
	for i := range t.heights {
		b := &t.heights[i]
		t.sums = append(t.sums[:0], make([]common.Hash, len(b.inputs))...)
		SumAll(t.sums, b.inputs)
		for j, gap := range b.gaps {
			*gap = t.sums[j]
		}
		clear(b.inputs)
		clear(b.gaps)
		b.inputs, b.gaps = b.inputs[:0], b.gaps[:0]
	}
}
