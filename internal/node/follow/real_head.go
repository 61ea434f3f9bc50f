package follow

import (
	"errors"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/store"
)

// ErrInconsistent is the error of a Choice whose blocks are not on one chain.
var ErrInconsistent = errors.New("is not an ancestor of the head")

// Choice names the head, and two of its ancestors. Where those are zero, the
// last ones stand.
type Choice struct {
	Head, Safe, Finalized common.Hash
}

// Told is the ledger.Chooser of a node that has no rule of its own: it prefers no
// block, and repeats what the store has of the last Choice.
type Told struct{ Store *store.Store }

// Prefers implements ledger.Chooser.
func (Told) Prefers(_, _ blockid.Ref) bool { return false }

// Safe implements ledger.Chooser.
func (t Told) Safe(head uint64) (uint64, bool) { return atMost(t.Store.Finality().Safe, head) }

// Finalized implements ledger.Chooser.
func (t Told) Finalized(head uint64) (uint64, bool) {
	return atMost(t.Store.Finality().Finalized, head)
}

func atMost(block blockid.Ref, head uint64) (uint64, bool) {
	if block == (blockid.Ref{}) || block.Number > head {
		return 0, false
	}
	return block.Number, true
}

// obey carries out a choice whose head has a cache on a branch.
func (r *Real) obey(branch *ledger.Branch, choice Choice) error {
	head, _ := r.Ledger.StateOn(branch, choice.Head)
	safe, err := r.ancestor(branch, head, "safe", choice.Safe)
	if err != nil {
		return err
	}
	finalized, err := r.ancestor(branch, head, "finalized", choice.Finalized)
	if err != nil {
		return err
	}
	// Finality is not undone by a consensus client that is catching up with it.
	last := r.Store.Finality().Finalized
	for _, block := range []*blockid.Ref{&safe, &finalized} {
		if block.Number < last.Number {
			*block = blockid.Ref{}
		}
	}
	r.validated = 0
	return r.moveHead(branch, choice.Head, store.Finality{Safe: safe, Finalized: finalized})
}

// stepTowards moves the head up to the anchor of the way to the next head, and
// reports whether it did. So the head keeps moving, and a restart keeps the work,
// while a gap is filled. A head that is one block away is left to its own verdict.
func (r *Real) stepTowards(w *way) bool {
	anchor, _ := r.Ledger.StateOn(w.branch, w.anchor.Hash)
	return w.purpose == forHead && len(w.links) > 1 && anchor.Header().Number.Uint64() > r.Ledger.HeadRef().Number &&
		r.executed(w.anchor.Hash) && r.moveHead(w.branch, w.anchor.Hash, store.Finality{}) == nil
}

func (r *Real) moveHead(branch *ledger.Branch, hash common.Hash, finality store.Finality) error {
	old := r.Ledger.HeadRef()
	if err := r.Ledger.SetHead(branch, hash, finality); err != nil {
		return err
	}
	head := r.Ledger.HeadRef()
	if head != old {
		r.told.Moved, r.told.UnknownFork = time.Now(), false
		if old.Number > r.rewoundFrom.Number {
			r.rewoundFrom = old
		}
		if !r.leadsTo(head, r.rewoundFrom) {
			r.rewoundFrom = blockid.Ref{}
		}
	}
	if r.side.Adopted() || head != old && r.Ledger.TipOf(r.side).Number+staleDepth < head.Number {
		r.setSide(nil)
	}
	return nil
}

// leadsTo reports whether a block is an ancestor of a stored one.
func (r *Real) leadsTo(ancestor, block blockid.Ref) bool {
	for block.Number > ancestor.Number {
		sealed, found := r.Store.Header(block)
		if !found {
			return false
		}
		if block = blockid.ParentOf(sealed.Header); block == ancestor {
			return true
		}
	}
	return false
}

// ancestor returns the block that is said to be an ancestor of the head. That is
// zero if the hash is, or if the block is from before the node's time.
func (r *Real) ancestor(branch *ledger.Branch, head *chain.State, name string, hash common.Hash) (blockid.Ref, error) {
	block := blockid.Of(head.Header())
	if hash == (common.Hash{}) {
		return blockid.Ref{}, nil
	}
	for _, header := range head.Headers() {
		if block.Hash == hash || block.Number == 0 {
			break
		}
		block = blockid.ParentOf(header)
	}
	if block.Hash == hash {
		return block, nil
	}
	// It is none of the blocks from that one up. Below, the store may know the chain.
	ref, stored := r.Store.Find(hash)
	canonical, kept := r.Store.Canonical(ref.Number)
	switch {
	case stored && ref.Number < block.Number && (!kept || canonical == ref):
		return ref, nil
	case stored || block.Number == 0 || branch == nil && r.Store.Oldest() == 0:
		return blockid.Ref{}, fmt.Errorf("the %s block, %s, %w", name, hash.TerminalString(), ErrInconsistent)
	}
	return blockid.Ref{}, nil
}
