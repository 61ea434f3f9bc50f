package replay

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/forkchoice"
)

// forest holds a value for each recent block of the input. A node has one block
// tree, but the input may have gaps, and each gap starts another.
type forest[V any] struct {
	retain uint64
	trees  []*forkchoice.Tree[V]
}

func (f *forest[V]) get(hash common.Hash) (value V, ok bool) {
	for _, tree := range f.trees {
		if value, ok = tree.Get(hash); ok {
			break
		}
	}
	return value, ok
}

// add keeps a block's value, and drops the trees that are left too far behind.
func (f *forest[V]) add(block forkchoice.Block, value V) {
	if !slices.ContainsFunc(f.trees, func(tree *forkchoice.Tree[V]) bool { return tree.Add(block, value) == nil }) {
		f.trees = append(f.trees, forkchoice.New(block, value, f.retain))
	}
	f.trees = slices.DeleteFunc(f.trees, func(tree *forkchoice.Tree[V]) bool {
		head, _ := tree.Head()
		return head.Number < block.Number && block.Number-head.Number > f.retain
	})
}

func (f *forest[V]) all(yield func(forkchoice.Block, V) bool) {
	for _, tree := range f.trees {
		for block, value := range tree.All() {
			if !yield(block, value) {
				return
			}
		}
	}
}
