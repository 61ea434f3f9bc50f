package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"golang.org/x/sync/singleflight"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/status"
)

// rememberedSkips is the number of ranges that Skipped returns at most.
const rememberedSkips = 16

// ErrInconsistent is the error of a Choice whose blocks are not on one chain.
var ErrInconsistent = errors.New("is not an ancestor of the head")

var errSuperseded = errors.New("another head has been chosen since")

// Choice names the head, and two of its ancestors. Where those are zero, the
// last ones stand.
type Choice struct {
	Head, Safe, Finalized common.Hash
}

// Finality is the ledger.Chooser of a node that has no rule of its own: it
// prefers no block, and holds what the last Choice said.
type Finality struct {
	safe, finalized atomic.Pointer[uint64]
}

// Prefers implements ledger.Chooser.
func (*Finality) Prefers(_, _ blockid.Ref) bool { return false }

// Safe implements ledger.Chooser.
func (f *Finality) Safe(head uint64) (uint64, bool) { return atMost(f.safe.Load(), head) }

// Finalized implements ledger.Chooser.
func (f *Finality) Finalized(head uint64) (uint64, bool) { return atMost(f.finalized.Load(), head) }

func atMost(number *uint64, head uint64) (uint64, bool) {
	if number == nil || *number > head {
		return 0, false
	}
	return *number, true
}

// Choose makes a block the head once it is valid, whatever its height. The errors
// are ErrInconsistent and those of Validate. After one that is no verdict, the
// follower keeps trying until the next Choice.
func (f *Follower) Choose(ctx context.Context, choice Choice) error {
	f.wanted.Store(&choice)
	err := await(ctx, f.startObeying(&choice))
	if f.wanted.Load() == &choice {
		f.Wake()
	}
	return err
}

func (f *Follower) startObeying(choice *Choice) <-chan singleflight.Result {
	return f.start(fmt.Sprintf("obey%p", choice), func(ctx context.Context) (err error) {
		for range 3 { // as in link
			if err = await(ctx, f.startReaching(choice.Head)); err == nil {
				err = f.moveHead(choice)
			}
			if !errors.Is(err, chain.ErrNoParent) {
				break
			}
		}
		if err == nil || isInvalid(err) || errors.Is(err, ErrInconsistent) {
			f.wanted.CompareAndSwap(choice, nil)
			f.target.Store(0)
		}
		return err
	})
}

func (f *Follower) moveHead(choice *Choice) error {
	f.choosing.Lock()
	defer f.choosing.Unlock()
	old := f.Ledger.HeadRef()
	branch, _ := f.branchWith(choice.Head)
	head, held := f.Ledger.StateOn(branch, choice.Head)
	if !held {
		return chain.ErrNoParent
	}
	// If a later choice cannot be obeyed yet, this one is still a step towards it.
	// That keeps the head moving while each choice comes before the last is done.
	if wanted := f.wanted.Load(); wanted != choice && (wanted == nil || head.Header().Number.Uint64() <= old.Number) {
		return errSuperseded
	}
	safe, err := f.ancestor(branch, head, "safe", choice.Safe, f.Finality.safe.Load())
	if err != nil {
		return err
	}
	finalized, err := f.ancestor(branch, head, "finalized", choice.Finalized, f.Finality.finalized.Load())
	if err != nil {
		return err
	}
	f.Finality.safe.Store(safe)
	f.Finality.finalized.Store(finalized)
	if err := f.Ledger.SetHead(branch, choice.Head); err != nil || choice.Head == old.Hash {
		return err
	}
	f.validated.Store(0)
	f.dropSide(head.Header().Number.Uint64())
	if oldest := f.Store.Oldest(); branch != nil && oldest > old.Number+1 {
		f.noteSkip(status.Range{From: old.Number + 1, To: oldest - 1})
	}
	return nil
}

// dropSide lets go of a side branch that was adopted, or that the head has left behind.
func (f *Follower) dropSide(head uint64) {
	if side := f.side.Load(); side.Adopted() || f.Ledger.TipOf(side).Number+staleDepth < head {
		f.side.CompareAndSwap(side, nil)
	}
}

// ancestor returns the number of a block that is said to be an ancestor of the
// head. That is nil if the block is from before the node's time, and last if the
// hash is zero.
func (f *Follower) ancestor(branch *ledger.Branch, head *chain.State, name string, hash common.Hash, last *uint64) (*uint64, error) {
	if hash == (common.Hash{}) {
		return last, nil
	}
	number := head.Header().Number.Uint64()
	if hash == head.Hash() {
		return &number, nil
	}
	for _, header := range head.Headers() {
		if number == 0 {
			break
		}
		if number--; header.ParentHash == hash {
			return &number, nil
		}
	}
	// It is none of the blocks from number up. Below, the store may know the chain.
	ref, stored := f.Store.Find(hash)
	canonical, kept := f.Store.Canonical(ref.Number)
	switch {
	case stored && ref.Number < number && (!kept || canonical == ref):
		return &ref.Number, nil
	case stored || number == 0 || branch == nil && f.Store.Oldest() == 0:
		return nil, fmt.Errorf("the %s block, %s, %w", name, hash.TerminalString(), ErrInconsistent)
	}
	return nil, nil
}

func (f *Follower) noteSkip(blocks status.Range) {
	f.Log.Warn("Started afresh: these blocks were not validated", "from", blocks.From, "to", blocks.To)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.skipped = append(f.skipped[max(0, len(f.skipped)+1-rememberedSkips):], blocks)
}

// Skipped returns the last ranges of blocks that the head passed without their
// being validated, oldest first.
func (f *Follower) Skipped() []status.Range {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.skipped)
}
