package follow

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

// tryWithoutAfter is how long a witness may take before the block is tried with
// none. Nobody makes a witness for a block that they refuse, but many a rule can
// be seen to be broken without one.
const tryWithoutAfter = 300 * time.Millisecond

// trial imports one block with one witness after another, until one is enough.
type trial struct {
	load Accept

	mu      sync.Mutex
	ended   bool
	outcome error
}

func (f *Follower) newTrial(ctx context.Context, branch *ledger.Branch, block *ledger.Block) *trial {
	return &trial{load: func(witness ledger.Witness) error {
		block.UseWitness(witness)
		return f.Ledger.Import(ctx, branch, block)
	}}
}

// accept is an Accept.
func (tr *trial) accept(witness ledger.Witness) error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if !tr.ended {
		err := tr.load(witness)
		if lacksWitness(err) {
			return err
		}
		tr.ended, tr.outcome = true, err
	}
	return nil
}

// result is the import's outcome, or else the supplier's failure.
func (tr *trial) result(block *types.Block, failure error) error {
	if tr.ended {
		return tr.outcome
	}
	return fmt.Errorf("no witness for block %d: %w", block.NumberU64(), failure)
}

// importDelivered imports a block that a peer has sent with its witness. If the
// block is at fault, so is the peer.
func (f *Follower) importDelivered(ctx context.Context, branch *ledger.Branch, block *ledger.Block) error {
	err := f.Ledger.Import(ctx, branch, block)
	if lacksWitness(err) && f.Needs != protocol.NoWitness {
		f.Log.Debug("Asking for a fuller witness", "block", block.NumberU64(), "err", err)
		trial := f.newTrial(ctx, branch, block)
		err = trial.result(block.Block, f.peers.fuller(ctx, block.Block, trial.accept))
	}
	if isInvalid(err) || hasWrongBody(err) {
		return protocol.Faultf("%w", err)
	}
	return err
}

// importNamed imports a block that has come without a witness.
func (f *Follower) importNamed(ctx context.Context, branch *ledger.Branch, block *types.Block) error {
	trial := f.newTrial(ctx, branch, &ledger.Block{Block: block})
	if ref, stored := f.Store.Find(block.Hash()); stored {
		witness, err := ledger.OpenWitness(f.Store.Witness(ref), protocol.MaxWitnessLimit)
		if witness.WireBytes = 0; err == nil && trial.accept(witness) == nil {
			return trial.outcome
		}
	}

	asking, stopAsking := context.WithTimeout(ctx, f.Patience)
	defer stopAsking()
	var beside sync.WaitGroup
	beside.Go(func() {
		chain.RecoverSenders(f.Rules, block) // while the witness is on its way
		select {
		case <-time.After(tryWithoutAfter):
		case <-asking.Done():
		}
		if trial.accept(ledger.Indexed(new(proof.Witness))) == nil {
			stopAsking()
		}
	})
	err := f.Supplier.Witness(asking, block, new(f.Ledger.OriginOf(branch)), trial.accept)
	stopAsking()
	beside.Wait()
	return trial.result(block, err)
}

// note returns the verdict that it is given.
func (f *Follower) note(block *types.Block, verdict error) error {
	if isInvalid(verdict) {
		f.Log.Warn("Invalid block", "err", verdict)
	}
	if verdict == nil {
		f.validated.Store(block.NumberU64())
		f.mu.Lock()
		defer f.mu.Unlock()
		f.failures = 0
	}
	return verdict
}

// startAfresh gets a block a cache without those of its ancestors.
func (f *Follower) startAfresh(ctx context.Context, block *types.Block) error {
	f.starting.Lock()
	defer f.starting.Unlock()
	if _, held := f.branchWith(block.ParentHash()); held || f.reached(block.Hash()) {
		return f.link(ctx, block, 0) // another start has come first
	}
	if f.executed(block.Hash()) {
		branch, err := f.Ledger.BranchAfresh(block.Header())
		if err == nil {
			f.side.Store(branch)
		}
		return err
	}
	trial := &trial{load: func(witness ledger.Witness) error {
		parent, err := witness.Index.Header(block.ParentHash())
		if err != nil {
			return err
		}
		branch, err := f.Ledger.BranchAfresh(parent)
		if err != nil {
			return err
		}
		if err := f.newTrial(ctx, branch, &ledger.Block{Block: block}).load(witness); err != nil {
			return err
		}
		f.side.Store(branch)
		return nil
	}}
	asking, cancel := context.WithTimeout(ctx, f.Patience)
	defer cancel()
	return f.note(block, trial.result(block, f.Supplier.Witness(asking, block, nil, trial.accept)))
}

func isInvalid(err error) bool {
	_, invalid := errors.AsType[*chain.InvalidBlockError](err)
	return invalid
}

func hasWrongBody(err error) bool {
	_, wrong := errors.AsType[*chain.BodyError](err)
	return wrong
}

func lacksWitness(err error) bool {
	_, lacks := errors.AsType[*proof.WitnessError](err)
	return lacks
}
