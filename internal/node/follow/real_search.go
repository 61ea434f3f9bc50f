package follow

import (
	"context"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/stall"
)

// search is the task of finding where to start afresh on a blocked way. A full
// node has witnesses for its last blocks only, and the node skips none of those:
//
//	anchor ─ x ─ x ─ x ─ o ─ o ─ o ─ goal       x: no witness
//	         2 ─ 2 ─ 2 ─ 2           1
//	                 3       4
//
// (1) If the goal has no witness, the search fails at the cost of one request.
// (2) Otherwise it goes up from the oldest block, since a refusal is cheap and a
// witness is not. An outage looks like refusals, so it is ruled out: (3) the last
// refusal must be repeated, or else the search begins again below it, and (4) a
// witness must come after that.
type search struct {
	task
	blocks []common.Hash // of the last job, oldest first
}

func (s *search) newest() common.Hash { return s.blocks[len(s.blocks)-1] }

// giveWayTo ends the search if one of its blocks has been validated.
func (s *search) giveWayTo(hash common.Hash) {
	if slices.Contains(s.blocks, hash) {
		s.abandon()
	}
}

// candidate is a block with a full witness that is enough for a verdict.
type candidate struct {
	block   *types.Block
	witness ledger.Witness
}

// startSearch needs the header of the way's goal.
func (r *Real) startSearch(w *way) {
	if r.search.running() || r.waits(&r.search.task) {
		return
	}
	var blocks []common.Hash
	var missing *common.Hash
	for _, l := range slices.Backward(w.links) {
		if l.header != nil {
			blocks = append(blocks, l.hash)
		} else {
			missing = new(l.hash)
		}
	}
	anchored, end := w.footing == onCache, blockid.ParentOf(r.links[blocks[0]].header)
	skippedFrom := end.Number + 1
	if anchored && w.branch != nil && r.sideSkips != nil {
		skippedFrom = *r.sideSkips // the side's blocks go with it
	}
	var found candidate
	r.search.blocks = blocks
	r.start(&r.search.task, func(ctx context.Context) (err error) {
		if found, err = r.findStart(ctx, blocks, missing); err == nil && !anchored {
			skippedFrom = r.findParting(ctx, end)
		}
		return err
	}, func(err error) error {
		if err != nil || found.block == nil {
			return err
		}
		if err := r.startAfresh(found, skippedFrom); !isInvalid(err) {
			return err
		}
		return nil // the next walk finds the verdict
	})
}

// findParting returns the store.Start.SkippedFrom of a way that has reached no
// cache, and whose oldest block has a given parent. It is for jobs.
//
// A way that ends above the head is taken to lead there. One that has come down
// to the head's height is a fork, and is followed on for up to MaxGap blocks, to
// one that was validated. If a block cannot be had, it may part anywhere after
// those that are finalized or no longer kept.
func (r *Real) findParting(ctx context.Context, parent blockid.Ref) uint64 {
	if parent.Number > r.Ledger.HeadRef().Number {
		return 0
	}
	settled := max(r.Store.Finality().Finalized.Number, r.Store.Lowest()-1)
	for range MaxGap {
		if _, ours := r.Store.Next(parent); ours || parent.Number <= settled || r.Ledger.Executed(nil, parent.Hash) {
			return parent.Number + 1
		}
		block, err := r.block(ctx, parent.Hash)
		if err != nil {
			return settled + 1
		}
		parent = blockid.ParentOf(block.Header())
	}
	return parent.Number + 1
}

// findStart is the search's job. If the way ends at a block that could not be
// fetched, and that now can be, it returns no candidate: the way goes on.
func (r *Real) findStart(ctx context.Context, blocks []common.Hash, missing *common.Hash) (candidate, error) {
	at := len(blocks) - 1
	best, err := r.probe(ctx, blocks[at])
	if err != nil {
		return candidate{}, err
	}
	improves := func(i int) bool {
		found, err := r.probe(ctx, blocks[i])
		if err == nil {
			best, at = found, i
		}
		return err == nil
	}
	for again := true; again; again = at > 0 && improves(at-1) {
		for i := 0; i < at && ctx.Err() == nil; i++ {
			improves(i)
		}
	}
	if missing != nil {
		if _, err := r.block(ctx, *missing); err == nil {
			return candidate{}, nil
		}
	} else if at == 0 {
		return best, nil // nothing was refused
	}
	// The block after the start may lack a witness for reasons of its own.
	if _, err = r.probe(ctx, blocks[min(at+1, len(blocks)-1)]); err != nil {
		_, err = r.probe(ctx, blocks[len(blocks)-1])
	}
	return best, err
}

// probe gets a block's full witness.
func (r *Real) probe(ctx context.Context, hash common.Hash) (found candidate, err error) {
	if found.block, err = r.block(ctx, hash); err != nil {
		return found, err
	}
	ctx, cancel := stall.WithTimeout(ctx, r.patience)
	defer cancel()
	err = r.fetcher.Witness(ctx, found.block, nil, func(witness ledger.Witness) error {
		if least, err := ledger.FullWitness(ctx, r.Rules, found.block, witness.Index); least == nil {
			return err
		}
		found.witness = witness
		return nil
	})
	if err != nil {
		return found, fmt.Errorf("no witness for block %d: %w", found.block.NumberU64(), err)
	}
	return found, nil
}

// startAfresh validates a block without the caches of its ancestors, unless its
// parent has one after all.
func (r *Real) startAfresh(found candidate, skippedFrom uint64) error {
	block := &ledger.Block{Block: found.block}
	block.UseWitness(found.witness)
	if _, held := r.branchWith(block.ParentHash()); held {
		return r.importBlock(block)
	}
	parent, err := found.witness.Index.Header(block.ParentHash())
	if err != nil {
		return err
	}
	branch, err := r.Ledger.BranchAfresh(parent, skippedFrom)
	if err == nil {
		err = r.importOn(branch, block)
	}
	if err != nil {
		branch.Close()
		return err
	}
	r.setSide(branch)
	r.sideSkips = &skippedFrom
	return nil
}
