package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"golang.org/x/sync/singleflight"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
)

const (
	// MaxGap is the longest gap that the follower tries to fill. It is how far back
	// go-ethereum makes witnesses.
	MaxGap = 128
	// MinSkip is the shortest gap that is skipped, once attemptsToFill have failed.
	// One block without a witness, which may be an invalid one, is no reason to go
	// on without it.
	MinSkip        = 32
	attemptsToFill = 3

	// maxWalk bounds the way back to a cache: a gap, and from its far end the
	// stored blocks down to a checkpoint.
	maxWalk = 2 * MaxGap
)

var errTooFar = errors.New("it is too far from the blocks that were validated")

// gapError means that an ancestor could not be validated.
type gapError struct{ error }

func (e gapError) Unwrap() error { return e.error }

// startReaching gets a block a cache, by filling the gap before it or skipping it.
func (f *Follower) startReaching(hash common.Hash) <-chan singleflight.Result {
	return f.start("reach"+hash.Hex(), func(ctx context.Context) error {
		if f.reached(hash) {
			return nil
		}
		block, err := f.block(ctx, hash)
		if err != nil {
			return err
		}
		f.target.Store(block.NumberU64())
		err = f.link(ctx, block, maxWalk)
		if f.shouldSkip(block, err) {
			err = f.startAfresh(ctx, block)
		}
		if err == nil || hasWrongBody(err) || isInvalid(err) {
			f.forget(hash)
		}
		return err
	})
}

// shouldSkip reports whether to give up on the gap before a block.
func (f *Follower) shouldSkip(block *types.Block, err error) bool {
	_, gap := errors.AsType[gapError](err)
	switch tooFar := errors.Is(err, errTooFar); {
	case !gap && !tooFar:
		return false
	case f.newest() == 0: // the node's first day
		return true
	case f.isNear(block):
		return false
	case tooFar:
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failures++
	return f.failures >= attemptsToFill && distance(block.NumberU64(), f.newest()) >= MinSkip
}

// isNear reports whether fewer than MinSkip parent hashes lead from a block to a
// cache. Its number is no guide: until it is validated, it can claim any.
func (f *Follower) isNear(block *types.Block) bool {
	for range MinSkip - 1 {
		if _, held := f.branchWith(block.ParentHash()); held {
			return true
		}
		offered, _ := f.offered.Peek(block.ParentHash())
		fetched, _ := f.fetched.Peek(block.ParentHash())
		if block = cmp.Or(offered, fetched); block == nil {
			break
		}
	}
	return false
}

func distance(a, b uint64) uint64 { return max(a, b) - min(a, b) }

// newest returns how far the node has got. The head may lag behind that.
func (f *Follower) newest() uint64 { return max(f.Ledger.HeadRef().Number, f.validated.Load()) }

// link validates a block, after those of its ancestors that have no cache.
func (f *Follower) link(ctx context.Context, block *types.Block, walk int) error {
	return await(ctx, f.start("link"+block.Hash().Hex(), func(ctx context.Context) (err error) {
		// A snapshot may replace the caches between finding the parent's and using it.
		for range 3 {
			if err = f.linkOnce(ctx, block, walk); !errors.Is(err, chain.ErrNoParent) {
				break
			}
		}
		return err
	}))
}

func (f *Follower) linkOnce(ctx context.Context, block *types.Block, walk int) error {
	if verdict := f.refuse(ctx, block); verdict != nil {
		return verdict
	}
	if f.reached(block.Hash()) || f.executed(block.Hash()) && f.restore(blockid.Of(block.Header())) {
		return nil
	}
	if _, held := f.branchWith(block.ParentHash()); !held && !f.restore(blockid.ParentOf(block.Header())) {
		if number := block.NumberU64(); walk == 0 || number > f.newest()+MaxGap || number <= f.Store.Oldest() {
			return fmt.Errorf("block %d: %w", number, errTooFar)
		}
		parent, err := f.block(ctx, block.ParentHash())
		if err == nil {
			err = f.link(ctx, parent, walk-1)
		}
		if verdict := f.refuse(ctx, block); verdict != nil {
			return verdict
		}
		if hasWrongBody(err) {
			f.forget(block.ParentHash())
			err = errors.New(err.Error()) // it is no verdict on this block
		}
		if err != nil {
			return gapError{err}
		}
	}
	branch, _ := f.branchWith(block.ParentHash())
	return f.note(block, f.importNamed(ctx, branch, block))
}

// refuse returns the verdict on a block that is known to be invalid, or whose parent
// is. Importing it has it remembered, for its own children's sake.
func (f *Follower) refuse(ctx context.Context, block *types.Block) error {
	if f.Ledger.Invalid(block.Hash(), block.ParentHash()) == nil {
		return nil
	}
	return f.Ledger.Import(ctx, nil, &ledger.Block{Block: block})
}

// executed reports whether this node has validated a block, and still keeps it.
func (f *Follower) executed(hash common.Hash) bool {
	_, stored := f.Store.Find(hash)
	return stored
}

// reached reports whether a block is valid and has a cache. The block at which
// the node started afresh has a cache too, but was not executed.
func (f *Follower) reached(hash common.Hash) bool {
	_, held := f.branchWith(hash)
	return held && f.executed(hash)
}

// branchWith returns the branch on which a block has a cache.
func (f *Follower) branchWith(hash common.Hash) (*ledger.Branch, bool) {
	if f.Ledger.Retains(hash) {
		return nil, true
	}
	side := f.side.Load()
	_, held := f.Ledger.StateOn(side, hash)
	return side, held
}

// restore starts a side branch at a block, if that is the genesis or a checkpoint.
func (f *Follower) restore(ref blockid.Ref) bool {
	if genesis, _ := f.Store.Canonical(0); ref != genesis && !slices.Contains(f.Store.Checkpoints(), ref) {
		return false
	}
	branch, err := f.Ledger.BranchFrom(ref)
	if err != nil {
		f.Log.Warn("Passing over a checkpoint that cannot be used", "block", ref.Number, "err", err)
		return false
	}
	f.side.Store(branch)
	return true
}

func (f *Follower) block(ctx context.Context, hash common.Hash) (*types.Block, error) {
	if verdict := f.Ledger.Invalid(hash); verdict != nil {
		return nil, verdict
	}
	if block, found := f.offered.Peek(hash); found {
		return block, nil
	}
	if block, found := f.fetched.Get(hash); found {
		return block, nil
	}
	if ref, found := f.Store.Find(hash); found {
		if block := f.Store.Block(ref); block != nil {
			return block, nil
		}
	}
	ctx, cancel := context.WithTimeout(ctx, f.Patience)
	defer cancel()
	block, err := f.Supplier.Block(ctx, hash)
	if err != nil {
		return nil, fmt.Errorf("block %s: %w", hash.TerminalString(), err)
	}
	f.fetched.Add(hash, block)
	return block, nil
}

// forget lets go of a block that has a verdict, or whose body is wrong.
func (f *Follower) forget(hash common.Hash) {
	f.offered.Remove(hash)
	f.fetched.Remove(hash)
}
