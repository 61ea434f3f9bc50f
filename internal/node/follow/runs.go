package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	// lookAhead is the number of blocks that are prepared while one is validated.
	lookAhead = 4

	// A node that is further behind than this starts from a snapshot, and does
	// without the blocks between. One that has a history to keep goes further.
	joinGap   = 2 * ledger.CheckpointInterval
	rejoinGap = 512

	// A peer may keep a sync waiting for 2*protocol.Timeout in all, and longer by
	// these for what it delivers. So it cannot hold on to a node by a trickle.
	creditPerBlock = 250 * time.Millisecond
	creditPerByte  = time.Second / (256 << 10)
)

var (
	errNoBetter     = errors.New("its blocks do not make a better chain")
	errUnknownBlock = errors.New("its chain has a block that we have not validated")
	errTooSlow      = errors.New("the peer delivers too slowly")
)

// sync follows a peer's chain up to its head.
func (f *Follower) sync(peer *protocol.Peer) error {
	f.syncing.Lock()
	defer f.syncing.Unlock()
	ctx, claimed := peer.Context(), peer.Head()
	f.target.Store(claimed.Number)
	defer f.target.Store(0)

	anchors := f.Ledger.Anchors(protocol.MaxLocator)
	blocks, err := peer.Blocks(ctx, protocol.GetBlocks{After: anchors, Witness: f.Needs})
	if errors.Is(err, protocol.ErrUnavailable) && f.Needs != protocol.NoWitness {
		return f.syncFromSnapshot(peer, f.isNew)
	}
	if err != nil {
		return err
	}
	anchor := blockid.ParentOf(blocks[0].Sealed.Header)
	if !slices.Contains(anchors, anchor) {
		return protocol.Faultf("blocks that follow none of those named")
	}
	gap := claimed.Number - min(claimed.Number, anchor.Number)
	if f.Needs != protocol.NoWitness && !f.KeepsAll && (gap > rejoinGap || gap > joinGap && anchor.Number == 0) {
		err := f.syncFromSnapshot(peer, f.isNew)
		if err == nil || protocol.IsFault(err) || errors.Is(err, protocol.ErrTimeout) {
			return err
		}
		f.Log.Debug("No snapshot from a peer; validating all its blocks", "peer", peer.String(), "err", err)
	}

	gate, err := f.scout(ctx, peer, anchor, blocks)
	if err != nil {
		return err
	}
	branch, err := f.Ledger.BranchFrom(anchor)
	if err != nil {
		return err
	}
	if !branch.Adopted() || gap > joinGap {
		f.Log.Info("Syncing", "from", anchor.Number, "to", claimed.Number, "peer", peer.String())
	}
	if err := f.extend(ctx, peer, branch, anchor, blocks, gate); err != nil {
		return err
	}
	if claimed.Better(f.Ledger.HeadRef()) {
		return errNoBetter
	}
	return nil
}

// isNew reports whether a block is neither on our chain nor before it. For the
// others we have a cache of our own making, which no peer's should replace.
func (f *Follower) isNew(block blockid.Ref) bool {
	ours, _ := f.Store.Canonical(block.Number)
	return ours != block && block.Number >= f.Store.Oldest()
}

// extend imports the peer's blocks after anchor, of which first may hold some.
// Fetching, preparing and validating run side by side.
func (f *Follower) extend(ctx context.Context, peer *protocol.Peer, branch *ledger.Branch, anchor blockid.Ref, first []*protocol.Block, gate *gate) error {
	fetched := make(chan []*protocol.Block)
	prepared := make(chan *ledger.Block, lookAhead)
	stages, ctx := errgroup.WithContext(ctx)
	// What was delivered is imported even if the peer fails later, so the first
	// two stages end their channels and do not cancel.
	var fetchErr, prepareErr error
	fetching, stopFetching := context.WithCancel(ctx)
	stages.Go(func() error {
		defer close(fetched)
		fetchErr = f.fetch(fetching, peer, anchor, first, func(blocks []*protocol.Block) bool {
			select {
			case fetched <- blocks:
				return true
			case <-fetching.Done():
				return false
			}
		})
		return nil
	})
	stages.Go(func() error {
		defer close(prepared)
		defer stopFetching()
		prepareErr = f.prepareAll(ctx, anchor, gate, fetched, prepared)
		return nil
	})
	stages.Go(func() error {
		for block := range prepared {
			if err := f.importDelivered(ctx, branch, block); err != nil {
				return err
			}
		}
		return nil
	})
	importErr := stages.Wait()
	return cmp.Or(importErr, prepareErr, fetchErr)
}

// fetch hands take the peer's blocks after last, a run at a time, while it wants more.
func (f *Follower) fetch(ctx context.Context, peer *protocol.Peer, last blockid.Ref, blocks []*protocol.Block, take func([]*protocol.Block) bool) error {
	for credit := 2 * protocol.Timeout; ; {
		if len(blocks) > 0 {
			if !take(blocks) {
				return ctx.Err()
			}
			last = blockid.Of(blocks[len(blocks)-1].Sealed.Header)
		}
		if last.Number >= peer.Head().Number {
			return nil
		}
		if credit < 0 {
			return errTooSlow
		}
		asked := time.Now()
		var err error
		blocks, err = peer.Blocks(ctx, protocol.GetBlocks{After: []blockid.Ref{last}, Witness: f.Needs})
		if err != nil {
			return fmt.Errorf("the blocks after %d: %w", last.Number, err)
		}
		credit -= time.Since(asked)
		for _, block := range blocks {
			credit += creditPerBlock + time.Duration(block.Size())*creditPerByte
		}
	}
}

func (f *Follower) prepareAll(ctx context.Context, last blockid.Ref, gate *gate, in <-chan []*protocol.Block, out chan<- *ledger.Block) error {
	for blocks := range in {
		for _, block := range blocks {
			if err := f.checkNext(last, block); err != nil {
				return err
			}
			if !gate.passes(block.Sealed.Header) {
				return errNoVoucher
			}
			prepared, err := f.prepare(block)
			if err != nil {
				return err
			}
			select {
			case out <- prepared:
			case <-ctx.Done():
				return ctx.Err()
			}
			last = prepared.Ref()
		}
	}
	return nil
}

// checkNext is check for a block that is to follow last.
func (f *Follower) checkNext(last blockid.Ref, block *protocol.Block) error {
	if blockid.ParentOf(block.Sealed.Header) != last {
		return protocol.Faultf("the blocks after %d do not form a chain", last.Number)
	}
	return f.check(block)
}

// check does what is cheap to do before a block that a peer delivers is decoded.
// On a devnet it has a seal. Elsewhere anyone could have made it, so the node
// takes only blocks that it has had before.
func (f *Follower) check(block *protocol.Block) error {
	header := block.Sealed.Header
	if verdict := f.Ledger.Invalid(header.Hash(), header.ParentHash); verdict != nil {
		return protocol.Faultf("a block known to be invalid: %w", verdict)
	}
	if f.onDevnet() {
		if err := f.Schedule.Verify(block.Sealed, time.Now()); err != nil {
			return protocol.Faultf("%w", err)
		}
	} else if !f.executed(header.Hash()) {
		return errUnknownBlock
	}
	return f.checkLength(block)
}

func (f *Follower) prepare(block *protocol.Block) (*ledger.Block, error) {
	prepared, err := f.Ledger.Prepare(block.Sealed, block.Body, block.Witness)
	if err != nil {
		return nil, protocol.Faultf("%w", err)
	}
	return prepared, nil
}
