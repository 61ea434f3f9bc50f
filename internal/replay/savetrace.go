package replay

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// SaveTrace has the run write the accesses of its input to w, the warm-up's too.
func (r *Run) SaveTrace(w io.Writer) { r.saved = trace.NewWriter(w) }

func (r *Run) saveTrace(ctx context.Context, blocks trace.Blocks, traits traceTraits) error {
	if r.saved == nil {
		return nil
	}
	if traits.hasCode {
		r.Note(codeNotSaved)
	}
	progress := report.NewProgress(r.messages, "saving the trace", "blocks", traits.blocks)
	defer progress.Close()
	for b, err := range blocks {
		if err := cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if err := r.saved.Write(b); err != nil {
			return err
		}
		progress.Add(1)
	}
	return r.saved.Flush()
}

const codeNotSaved = "The saved trace has the accounts and slots, and not their code."

// saveAccesses runs a real block once more, on a cache that keeps all that it accesses.
// What that cache then holds tells the writes from the reads.
func (e *executor) saveAccesses(ctx context.Context, place forkchoice.Block, w execution) (err error) {
	if e.saved == nil {
		return nil
	}
	if e.seen == 0 {
		e.Note(codeNotSaved)
	}
	parent, ok := e.saving.get(place.Parent)
	if !ok {
		if parent, err = w.coldParent(statecache.Settings{Policy: statecache.Recent, Capacity: 1, RecentBlocks: 1}, ""); err != nil {
			return err
		}
	}
	result, err := parent.Validate(ctx, w.block, w.full)
	if err != nil {
		return err
	}
	e.saving.add(place, result.State)
	before, after := parent.Cache().Begin(w.full), result.State.Cache()
	uses := make([]trace.Access, len(result.Keys))
	for i, key := range result.Keys {
		uses[i].Key = trace.Key(key)
		if key.IsSlot {
			uses[i].Op = slotOp(before, after, key)
		} else if uses[i].Op, err = accountOp(before, after, key.Address); err != nil {
			return fmt.Errorf("block %d: %w", place.Number, err)
		}
	}
	b := trace.NewBlock(place.Number, len(w.block.Transactions()), uses)
	b.Sequence, b.Hash, b.Parent = nil, place.Hash, place.Parent
	return cmp.Or(e.saved.Write(b), e.saved.Flush())
}

func slotOp(before *statecache.Batch, after *statecache.Cache, key statecache.Key) trace.Op {
	// Only a slot of storage that the block has wiped can lack a proof. It began as zero.
	old, _ := before.Storage(key.Address, key.Slot)
	switch value, _ := after.Storage(key.Address, key.Slot); value {
	case old:
		return trace.Read
	case common.Hash{}:
		return trace.Delete
	}
	return trace.Write
}

// accountOp does not take a change of storage alone for a write of the account.
func accountOp(before *statecache.Batch, after *statecache.Cache, address common.Address) (trace.Op, error) {
	old, err := before.Account(address)
	switch account, _ := after.Account(address); {
	case old != nil && account == nil:
		return trace.Delete, err
	case account != nil && (old == nil || differ(old, account)):
		return trace.Write, err
	}
	return trace.Read, err
}

func differ(a, b *types.StateAccount) bool {
	return a.Nonce != b.Nonce || !a.Balance.Eq(b.Balance) || common.Hash(a.CodeHash) != common.Hash(b.CodeHash)
}
