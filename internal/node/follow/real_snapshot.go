package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

var errOffChain = errors.New("its checkpoint is not on our chain")

// planMending takes a peer's snapshot while the caches are suspect. With the
// snapshot the node takes that peer's origin:
//
//	the peer   origin ─ … ─ o ─ o ─ checkpoint ─ o ─ o ─ o
//	this node         origin ─ o ─ o ─ o ─ o ┐            full witnesses
//	                                checkpoint ─ o ─ o ─ o   stripped ones
func (r *Real) planMending() {
	peer, suspect := r.peers.suspectsCaches()
	if !suspect || r.mend.running() || r.waits(&r.mend) {
		return
	}
	if !slices.Contains(r.snapshotHolders(), peer) || hasOrigin(peer, r.Ledger.Origin()) {
		if peer = r.secondOpinion(); peer == nil {
			return
		}
	}
	r.start(&r.mend, func(ctx context.Context) error {
		err := peer.Blame(r.takeOver(ctx, peer))
		if !errors.Is(err, errOffChain) { // the node began after it, and waits for the next
			r.logMending(peer, err)
			pause(ctx, mendInterval)
		}
		return err
	}, func(err error) error { return err })
}

// takeOver is a job. It believes a checkpoint because it is on the node's own
// chain, and validates that chain from there once more, on a branch of its own.
func (r *Real) takeOver(ctx context.Context, peer *protocol.Peer) error {
	checkpoint, err := peer.Checkpoint(ctx)
	if errors.Is(err, protocol.ErrUnavailable) {
		return errOffChain
	}
	if err != nil {
		return fmt.Errorf("a checkpoint to start from: %w", err)
	}
	anchor := blockid.Of(checkpoint.Headers[0])
	if _, hasChild := r.Store.Next(anchor); !hasChild && anchor != r.Ledger.HeadRef() {
		return errOffChain
	}
	branch, err := r.download(ctx, peer, checkpoint)
	if err != nil {
		return err
	}
	defer branch.Close()
	for {
		if err := r.do(func() error { return r.adoptAtHead(branch) }); err != nil || branch.Adopted() {
			return err
		}
		if err := r.extend(ctx, branch); err != nil {
			return err
		}
	}
}

// extend adds the next block of the node's chain to a branch.
func (r *Real) extend(ctx context.Context, branch *ledger.Branch) error {
	next, found := r.Store.Next(r.Ledger.TipOf(branch))
	if !found {
		return errors.New("the head has moved to another chain meanwhile")
	}
	block, err := r.block(ctx, next.Header.Hash())
	if err != nil {
		return err
	}
	t := &trial{block: &ledger.Block{Block: block}, load: func(block *ledger.Block) error { return r.Ledger.Import(ctx, branch, block) }}
	return t.result(r.peers.Witness(ctx, block, r.parentOn(branch, block.ParentHash()), t.accept))
}

func (r *Real) adoptAtHead(branch *ledger.Branch) error {
	if err := r.Ledger.AdoptAtHead(branch); err != nil || !branch.Adopted() {
		return err
	}
	r.setSide(nil) // its caches may descend from the old ones
	r.peers.clearShortfalls()
	r.snapshots.Add(1)
	return nil
}
