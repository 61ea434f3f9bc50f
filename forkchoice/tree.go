// Package forkchoice keeps a tree of recent blocks and picks its head. It knows
// nothing of state: each block carries a value of the caller's, which the tree
// lets go of when the block falls too far behind.
package forkchoice

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Block is a block's place in the tree.
type Block struct {
	Number uint64
	Hash   common.Hash
	Parent common.Hash
}

// ErrNoParent is returned for a block whose parent the tree never held, or no
// longer retains.
var ErrNoParent = errors.New("parent is unknown or no longer retained")

// Better reports whether block A makes a better head than block B: the longer
// chain wins, and of equals the lower hash.
func Better(numberA uint64, hashA common.Hash, numberB uint64, hashB common.Hash) bool {
	if numberA != numberB {
		return numberA > numberB
	}
	return hashA.Cmp(hashB) < 0
}

// Tree holds the blocks, of every branch, that are at most a given number behind
// the head. Under Add, the head does not depend on the order in which they came.
// A Tree is not safe for concurrent use.
type Tree[V any] struct {
	retain uint64
	head   Block
	blocks map[common.Hash]entry[V]
}

type entry[V any] struct {
	Block
	value V
}

// New returns a tree of one block, which retains blocks up to retain behind its
// head.
func New[V any](root Block, value V, retain uint64) *Tree[V] {
	return &Tree[V]{retain: retain, head: root, blocks: map[common.Hash]entry[V]{root.Hash: {root, value}}}
}

// Add puts a block under its parent, and makes it the head if it is [Better]. A
// block that is already held keeps its first value.
func (t *Tree[V]) Add(block Block, value V) error {
	if _, held := t.blocks[block.Hash]; held {
		return nil
	}
	if err := t.Attach(block, value); err != nil {
		return err
	}
	if Better(block.Number, block.Hash, t.head.Number, t.head.Hash) {
		t.SetHead(block.Hash)
	}
	return nil
}

// Attach is Add for a caller that picks the head itself: it leaves the head
// where it is.
func (t *Tree[V]) Attach(block Block, value V) error {
	if _, held := t.blocks[block.Hash]; held {
		return nil
	}
	parent, held := t.blocks[block.Parent]
	if !held {
		return fmt.Errorf("block %d (%s): %w", block.Number, block.Hash, ErrNoParent)
	}
	if block.Number == 0 || block.Number-1 != parent.Number {
		return fmt.Errorf("block %d (%s): its parent is block %d", block.Number, block.Hash, parent.Number)
	}
	t.blocks[block.Hash] = entry[V]{block, value}
	return nil
}

// SetHead makes a block the head, and reports whether the tree holds it. Blocks
// that are now too far behind go; those above it stay.
func (t *Tree[V]) SetHead(hash common.Hash) bool {
	head, held := t.blocks[hash]
	if held {
		t.head = head.Block
		oldest := head.Number - min(head.Number, t.retain)
		maps.DeleteFunc(t.blocks, func(_ common.Hash, e entry[V]) bool { return e.Number < oldest })
	}
	return held
}

// Remove lets go of a block, unless it is the head. Its descendants stay.
func (t *Tree[V]) Remove(hash common.Hash) {
	if hash != t.head.Hash {
		delete(t.blocks, hash)
	}
}

// Head returns the best block and its value.
func (t *Tree[V]) Head() (Block, V) { return t.head, t.blocks[t.head.Hash].value }

// Get returns the value of a retained block.
func (t *Tree[V]) Get(hash common.Hash) (V, bool) {
	e, held := t.blocks[hash]
	return e.value, held
}

// All yields the retained blocks by ascending number, and then hash.
func (t *Tree[V]) All() iter.Seq2[Block, V] {
	return func(yield func(Block, V) bool) {
		entries := slices.SortedFunc(maps.Values(t.blocks), func(a, b entry[V]) int {
			return cmp.Or(cmp.Compare(a.Number, b.Number), a.Hash.Cmp(b.Hash))
		})
		for _, e := range entries {
			if !yield(e.Block, e.value) {
				return
			}
		}
	}
}
