package execution

import (
	"bytes"
	"iter"
	"math/bits"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/hardware/cores"
	"github.com/shallownode/shallownode/internal/keccak"
)

// listRoot returns the root of a block's transactions, receipts or withdrawals, as
// [types.DeriveSha] does. Unless hashes is nil, it gets the hash of each item.
func listRoot(items types.DerivableList, hashes []common.Hash) common.Hash {
	const perJob = 256
	t, n := newListTrie(items.Len()), items.Len()
	_ = cores.Share((n+perJob-1)/perJob, func(jobs iter.Seq[int]) error { // no job fails
		for job := range jobs {
			t.hashLeaves(items, job*perJob, min((job+1)*perJob, n), hashes)
		}
		return nil
	})
	return t.root()
}

// listTrie maps the RLP of each index to an item. Its shape follows from their
// number alone, so a leaf can be hashed before the other items are known.
type listTrie struct {
	leaves []listLeaf // in the order of their keys
	w      rlp.EncoderBuffer
	hashes keccak.Tree
}

// listLeaf has a key of at most eight bytes, from the top of a word down.
type listLeaf struct {
	key            uint64
	nibbles, depth int
	listNode
}

// listNode is known by its hash, or else encoded, with gaps for its children's
// hashes. The zero one is empty.
type listNode struct {
	hash   *common.Hash
	enc    []byte
	height int
}

func newListTrie(items int) *listTrie {
	t := &listTrie{leaves: make([]listLeaf, items)}
	for i := range items {
		var buf [9]byte
		key, leaf := rlp.AppendUint64(buf[:0], uint64(i)), t.leaf(i)
		leaf.nibbles = 2 * len(key)
		for i, b := range key {
			leaf.key |= uint64(b) << (56 - 8*i)
		}
	}
	// A leaf hangs just under the last nibble that it shares with a neighbour.
	for i := 1; i < items; i++ {
		left, right := &t.leaves[i-1], &t.leaves[i]
		right.depth = bits.LeadingZeros64(left.key^right.key)/4 + 1
		left.depth = max(left.depth, right.depth)
	}
	return t
}

// leaf returns an item's leaf. In the order of keys, index 0 (0x80) comes after 127 (0x7f).
func (t *listTrie) leaf(index int) *listLeaf {
	switch {
	case index == 0:
		return &t.leaves[min(len(t.leaves), 128)-1]
	case index < 128:
		return &t.leaves[index-1]
	}
	return &t.leaves[index]
}

func (l *listLeaf) nibble(depth int) byte { return byte(l.key >> (60 - 4*depth) & 0xf) }

// appendPath appends a stretch of the key in the hex-prefix encoding.
func (l *listLeaf) appendPath(path []byte, from, to int) []byte {
	var first byte
	if to == l.nibbles {
		first = 0x20
	}
	if (to-from)%2 == 1 {
		first |= 0x10 | l.nibble(from)
		from++
	}
	for path = append(path, first); from < to; from += 2 {
		path = append(path, l.nibble(from)<<4|l.nibble(from+1))
	}
	return path
}

// leafScratch is where leaves are encoded. Only their hashes are kept.
type leafScratch struct {
	item   bytes.Buffer
	leaves []byte
}

var leafScratches = sync.Pool{New: func() any { return new(leafScratch) }}

// hashLeaves hashes the leaves of a run of items as one batch, and the items
// themselves unless itemHashes is nil. Different runs may go side by side.
func (t *listTrie) hashLeaves(items types.DerivableList, from, to int, itemHashes []common.Hash) {
	scratch, w := leafScratches.Get().(*leafScratch), rlp.NewEncoderBuffer(nil)
	defer leafScratches.Put(scratch)
	defer w.Flush() // without a writer, this only releases the buffer
	n := to - from
	inputs := make([][]byte, n, 2*n) // the leaves, and then their items
	scratch.leaves = scratch.leaves[:0]
	for i := range n {
		scratch.item.Reset()
		items.EncodeIndex(from+i, &scratch.item)
		var path [9]byte
		leaf, start := t.leaf(from+i), len(scratch.leaves)
		w.Reset(nil)
		list := w.List()
		w.WriteBytes(leaf.appendPath(path[:0], leaf.depth, leaf.nibbles))
		w.WriteBytes(scratch.item.Bytes())
		w.ListEnd(list)
		scratch.leaves = w.AppendToBytes(scratch.leaves)
		if inputs[i] = scratch.leaves[start:]; itemHashes != nil {
			inputs = append(inputs, scratch.leaves[len(scratch.leaves)-scratch.item.Len():])
		}
	}
	hashes := make([]common.Hash, len(inputs))
	keccak.SumAll(hashes, inputs)
	if itemHashes != nil {
		copy(itemHashes[from:], hashes[n:])
	}
	for i, enc := range inputs[:n] {
		if leaf := t.leaf(from + i); len(enc) < common.HashLength {
			leaf.enc = bytes.Clone(enc)
		} else {
			leaf.hash = &hashes[i]
		}
	}
}

// root returns the root, once all leaves are hashed.
func (t *listTrie) root() (root common.Hash) {
	if len(t.leaves) == 0 {
		return types.EmptyRootHash
	}
	t.w = rlp.NewEncoderBuffer(nil)
	defer t.w.Flush()
	top := t.build(t.leaves, 0)
	if top.hash != nil {
		return *top.hash
	}
	t.hashes.Add(top.height, top.enc, &root)
	t.hashes.Fill()
	return root
}

// build returns the node at a depth over sorted leaves, whose keys agree above
// it. No key is the beginning of another.
func (t *listTrie) build(leaves []listLeaf, depth int) listNode {
	first, last := &leaves[0], &leaves[len(leaves)-1]
	if first == last {
		return first.listNode
	}
	if end := bits.LeadingZeros64(first.key^last.key) / 4; end > depth {
		var path [9]byte
		return t.encode(first.appendPath(path[:0], depth, end), []listNode{t.build(leaves, end)})
	}
	var children [17]listNode // the last stands for a branch's value
	for len(leaves) > 0 {
		nibble, n := leaves[0].nibble(depth), 1
		for n < len(leaves) && leaves[n].nibble(depth) == nibble {
			n++
		}
		children[nibble], leaves = t.build(leaves[:n], depth+1), leaves[n:]
	}
	return t.encode(nil, children[:])
}

// encode returns an extension, or without a path a branch.
func (t *listTrie) encode(path []byte, children []listNode) listNode {
	t.w.Reset(nil)
	list := t.w.List()
	if path != nil {
		t.w.WriteBytes(path)
	}
	var gap common.Hash
	for _, child := range children {
		switch {
		case child.hash != nil:
			t.w.WriteBytes(child.hash[:])
		case len(child.enc) >= len(gap):
			t.w.WriteBytes(gap[:])
		case child.enc == nil:
			t.w.WriteBytes(nil)
		default:
			_, _ = t.w.Write(child.enc) // a buffer takes every write
		}
	}
	t.w.ListEnd(list)
	n := listNode{enc: t.w.ToBytes()}

	end := len(n.enc)
	for _, child := range slices.Backward(children) {
		switch {
		case child.hash != nil:
			end -= 1 + len(gap)
		case len(child.enc) >= len(gap):
			t.hashes.Add(child.height, child.enc, (*common.Hash)(n.enc[end-len(gap):]))
			n.height, end = max(n.height, child.height+1), end-len(gap)-1
		default:
			end -= max(len(child.enc), 1)
		}
	}
	return n
}
