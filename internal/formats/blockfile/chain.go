// Package blockfile reads chains, and blocks with their witnesses, from the
// files that clients export, and saves blocks in a form that it reads back.
package blockfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/record"
)

// overlapChecked is how far back a repeated block is compared with the first
// copy. Older repeats are dropped unseen.
const overlapChecked = 1 << 16

// Chain is the blocks after a genesis, streamed from files that may come in any
// order and may overlap.
type Chain struct {
	GenesisHash common.Hash

	ctx   context.Context
	set   *fileset.Set
	files []chainFile // by first block
}

type chainFile struct {
	*fileset.File
	first *types.Header
}

// OpenChain puts the files of a set of kind fileset.Chain in order. The set must
// stay open, and ctx also governs the reading of blocks.
func OpenChain(ctx context.Context, set *fileset.Set) (*Chain, error) {
	c := &Chain{ctx: ctx, set: set}
	for _, f := range set.Files {
		err := eachBlock(ctx, f, func(block *types.Block) error {
			c.files = append(c.files, chainFile{f, block.Header()})
			return record.ErrStop
		})
		if err := f.Refuse(err); err != nil {
			return nil, err
		}
	}
	if len(c.files) == 0 {
		return nil, errors.New("found no blocks")
	}
	slices.SortStableFunc(c.files, func(a, b chainFile) int {
		return cmp.Compare(a.first.Number.Uint64(), b.first.Number.Uint64())
	})
	switch start := c.files[0]; start.first.Number.Uint64() {
	case 0:
		c.GenesisHash = start.first.Hash()
	case 1:
		c.GenesisHash = start.first.ParentHash
	default:
		return nil, fmt.Errorf("%s: the blocks start at %d and no witness was found: give a chain from genesis, or each block's debug_executionWitness too",
			start.Name, start.first.Number)
	}
	return c, nil
}

func eachBlock(ctx context.Context, f *fileset.File, visit func(*types.Block) error) error {
	return f.Each(ctx, func(r *record.Record) error {
		block, err := decodeBlock(r)
		if err != nil {
			return err
		}
		return visit(block)
	})
}

// Blocks yields the blocks from number 1 on, each the child of the one before,
// and stops after the first error.
func (c *Chain) Blocks() iter.Seq2[*types.Block, error] {
	return func(yield func(*types.Block, error) bool) {
		seen := links{hashes: make([]common.Hash, overlapChecked)}
		seen.hashes[0] = c.GenesisHash
		stopped := false
		for _, f := range c.files {
			err := eachBlock(c.ctx, f.File, func(block *types.Block) error {
				f.Count(block.NumberU64(), 1)
				isNew, err := seen.add(block)
				if stopped = isNew && !yield(block, nil); stopped {
					return record.ErrStop
				}
				return err
			})
			if err != nil {
				yield(nil, err)
			}
			if err != nil || stopped {
				return
			}
		}
	}
}

// Progress returns the share of the input read so far, from 0 to 1. Any
// goroutine may call it.
func (c *Chain) Progress() float64 { return c.set.Progress() }

// links remembers the latest hashes of a chain.
type links struct {
	head   uint64
	hashes []common.Hash // a ring, by number
}

// add reports whether the block extends the chain, as opposed to repeating it.
func (l *links) add(block *types.Block) (isNew bool, err error) {
	number := block.NumberU64()
	switch {
	case number <= l.head:
		if l.head-number < overlapChecked && l.hashes[number%overlapChecked] != block.Hash() {
			return false, fmt.Errorf("block %d differs from an earlier block of that number: the input holds more than one chain", number)
		}
		return false, nil
	case number > l.head+1:
		return false, fmt.Errorf("block %d follows block %d: those between are missing", number, l.head)
	case block.ParentHash() != l.hashes[l.head%overlapChecked]:
		return false, fmt.Errorf("block %d is not a child of the block %d before it", number, l.head)
	}
	l.head = number
	l.hashes[number%overlapChecked] = block.Hash()
	return true, nil
}
