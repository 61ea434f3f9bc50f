package execution

import (
	"bytes"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
)

// List is a block's transactions, receipts or withdrawals, each in the encoding
// that the header commits to.
type List [][]byte

// EncodeList encodes the items of a list.
func EncodeList(items types.DerivableList) List {
	var buf bytes.Buffer
	var room arena
	list := make(List, items.Len())
	for i := range list {
		buf.Reset()
		items.EncodeIndex(i, &buf)
		list[i] = append(room.take(buf.Len()), buf.Bytes()...)
	}
	return list
}

// Hashes returns the hash of each item.
func (l List) Hashes() []common.Hash {
	hashes := make([]common.Hash, len(l))
	keccak.SumAll(hashes, l)
	return hashes
}

// Root returns the root of the trie that maps the RLP of each index to the item,
// as [types.DeriveSha] does. Its nodes are hashed in batches.
func (l List) Root() common.Hash {
	if len(l) == 0 {
		return types.EmptyRootHash
	}
	// In the order of their keys, index 0 (0x80) comes after 127 (0x7f).
	leaves := make([]listLeaf, 0, len(l))
	for _, run := range [][2]int{{1, min(len(l), 128)}, {0, 1}, {128, len(l)}} {
		for i := run[0]; i < run[1]; i++ {
			leaves = append(leaves, newListLeaf(i, l[i]))
		}
	}
	t := listTrie{w: rlp.NewEncoderBuffer(nil)}
	defer t.w.Flush() // without a writer, this only releases the buffer
	var root common.Hash
	top := t.build(leaves, 0)
	t.hashes.Add(top.height, top.enc, &root)
	t.hashes.Fill()
	return root
}

// listLeaf has a key of at most eight bytes, from the top of a word down.
type listLeaf struct {
	key     uint64
	nibbles int
	value   []byte
}

func newListLeaf(index int, value []byte) listLeaf {
	var buf [9]byte
	key := rlp.AppendUint64(buf[:0], uint64(index))
	leaf := listLeaf{nibbles: 2 * len(key), value: value}
	for i, b := range key {
		leaf.key |= uint64(b) << (56 - 8*i)
	}
	return leaf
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

type listTrie struct {
	w      rlp.EncoderBuffer
	room   arena
	hashes keccak.Tree
}

// listNode is encoded, with gaps for its children's hashes. The zero one is empty.
type listNode struct {
	enc    []byte
	height int
}

// build returns the node at a depth over sorted leaves, whose keys agree above
// it. No key is the beginning of another.
func (t *listTrie) build(leaves []listLeaf, depth int) listNode {
	var path [9]byte
	first, last := &leaves[0], &leaves[len(leaves)-1]
	if first == last {
		return t.encode(first.appendPath(path[:0], depth, first.nibbles), nil, first.value)
	}
	end := depth
	for first.nibble(end) == last.nibble(end) {
		end++
	}
	if end > depth {
		return t.encode(first.appendPath(path[:0], depth, end), []listNode{t.build(leaves, end)}, nil)
	}
	var children [17]listNode // the last stands for a branch's value
	for len(leaves) > 0 {
		nibble, n := leaves[0].nibble(depth), 1
		for n < len(leaves) && leaves[n].nibble(depth) == nibble {
			n++
		}
		children[nibble], leaves = t.build(leaves[:n], depth+1), leaves[n:]
	}
	return t.encode(nil, children[:], nil)
}

// encode returns the node that is a list of those parts which are not nil.
func (t *listTrie) encode(path []byte, children []listNode, value []byte) listNode {
	t.w.Reset(nil)
	list := t.w.List()
	if path != nil {
		t.w.WriteBytes(path)
	}
	if value != nil {
		t.w.WriteBytes(value)
	}
	var gap common.Hash
	for _, child := range children {
		switch {
		case len(child.enc) >= len(gap):
			t.w.WriteBytes(gap[:])
		case child.enc == nil:
			t.w.WriteBytes(nil)
		default:
			_, _ = t.w.Write(child.enc) // a buffer takes every write
		}
	}
	t.w.ListEnd(list)
	n := listNode{enc: t.w.AppendToBytes(t.room.take(t.w.Size()))}

	end := len(n.enc)
	for _, child := range slices.Backward(children) {
		if len(child.enc) < len(gap) {
			end -= max(len(child.enc), 1)
			continue
		}
		t.hashes.Add(child.height, child.enc, (*common.Hash)(n.enc[end-len(gap):]))
		n.height, end = max(n.height, child.height+1), end-len(gap)-1
	}
	return n
}

// An arena cuts small slices from large ones.
type arena struct {
	free []byte
	size int
}

// take returns an empty slice with room for n bytes.
func (a *arena) take(n int) []byte {
	if len(a.free) < n {
		a.size = min(max(2*a.size, 1<<10), 1<<15)
		a.free = make([]byte, max(a.size, n))
	}
	taken := a.free[:0:n]
	a.free = a.free[n:]
	return taken
}
