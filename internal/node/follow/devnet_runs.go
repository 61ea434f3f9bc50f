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
	// A node that is further behind than this starts from a snapshot, and does
	// without the blocks between. One that has a history to keep goes further.
	joinGap   = 2 * ledger.CheckpointInterval
	rejoinGap = 512

	// A peer may keep a sync waiting for twice its Patience in all, and longer by
	// these for what it delivers. So it cannot hold on to a node by a trickle.
	creditPerBlock = 250 * time.Millisecond
	creditPerByte  = time.Second / (256 << 10)
)

var (
	errNoBetter = errors.New("its blocks do not make a better chain")
	errTooSlow  = errors.New("the peer delivers too slowly")
)

// sync follows a peer's chain up to its head.
func (d *Devnet) sync(peer *protocol.Peer) error {
	ctx, claimed := peer.Context(), peer.Head()
	d.target.Store(claimed.Number)
	defer d.target.Store(0)

	anchors := d.Ledger.Anchors(protocol.MaxLocator)
	blocks, err := peer.Blocks(ctx, protocol.GetBlocks{After: anchors, Witness: d.Needs})
	if errors.Is(err, protocol.ErrUnavailable) && d.Needs != protocol.NoWitness {
		return d.syncFromSnapshot(peer, d.isNew)
	}
	if err != nil {
		return err
	}
	anchor := blockid.ParentOf(blocks[0].Sealed.Header)
	if !slices.Contains(anchors, anchor) {
		return protocol.Faultf("blocks that follow none of those named")
	}
	gap := claimed.Number - min(claimed.Number, anchor.Number)
	if d.Needs != protocol.NoWitness && !d.keepsAll && (gap > rejoinGap || gap > joinGap && anchor.Number == d.Store.First()) {
		err := d.syncFromSnapshot(peer, d.isNew)
		if err == nil || protocol.IsFault(err) || errors.Is(err, protocol.ErrTimeout) {
			return err
		}
		d.Log.Debug("No snapshot from a peer; validating all its blocks", "peer", peer.String(), "err", err)
	}

	gate, err := d.scout(ctx, peer, anchor, blocks)
	if err != nil {
		return err
	}
	branch, err := d.Ledger.BranchFrom(anchor)
	if err != nil {
		return err
	}
	defer branch.Close()
	if !branch.Adopted() || gap > joinGap {
		d.Log.Info("Syncing", "from", anchor.Number, "to", claimed.Number, "peer", peer.String())
	}
	if err := d.extend(ctx, peer, branch, anchor, blocks, gate, claimed.Number); err != nil {
		return err
	}
	if claimed.Better(d.Ledger.HeadRef()) {
		return errNoBetter
	}
	return nil
}

// isNew reports whether a block is neither on our chain nor before it. For the
// others we have a cache of our own making, which no peer's should replace.
func (d *Devnet) isNew(block blockid.Ref) bool {
	ours, _ := d.Store.Canonical(block.Number)
	return ours != block && block.Number >= d.Store.Oldest()
}

// extend imports the peer's blocks after anchor, of which first may hold some, at least
// up to the height that it has claimed. Fetching, preparing and validating run side by side.
func (d *Devnet) extend(ctx context.Context, peer *protocol.Peer, branch *ledger.Branch, anchor blockid.Ref, first []*protocol.Block, gate *gate, claimed uint64) error {
	fetched := make(chan []*protocol.Block)
	prepared := make(chan *ledger.Block, lookAhead)
	stages, ctx := errgroup.WithContext(ctx)
	// What was delivered is imported even if the peer fails later, so the first
	// two stages end their channels and do not cancel.
	var fetchErr, prepareErr error
	fetching, stopFetching := context.WithCancel(ctx)
	stages.Go(func() error {
		defer close(fetched)
		fetchErr = d.fetch(fetching, peer, anchor, first, func(blocks []*protocol.Block) bool {
			select {
			case fetched <- blocks:
				// Newer blocks may be pushed as well. Only a branch that has yet to overtake goes after them.
				return !branch.Adopted() || blocks[len(blocks)-1].Sealed.Header.Number.Uint64() < claimed
			case <-fetching.Done():
				return false
			}
		})
		return nil
	})
	stages.Go(func() error {
		defer close(prepared)
		defer stopFetching()
		prepareErr = d.prepareAll(ctx, anchor, gate, fetched, prepared)
		return nil
	})
	stages.Go(func() error {
		for block := range prepared {
			if err := d.importDelivered(ctx, branch, block); err != nil {
				return err
			}
			// A snapshot that reaches our own head is there to replace our caches.
			if err := d.Ledger.AdoptAtHead(branch); err != nil {
				return err
			}
		}
		return nil
	})
	importErr := stages.Wait()
	return cmp.Or(importErr, prepareErr, fetchErr)
}

// fetch hands take the peer's blocks after last, a run at a time, while it wants more.
func (d *Devnet) fetch(ctx context.Context, peer *protocol.Peer, last blockid.Ref, blocks []*protocol.Block, take func([]*protocol.Block) bool) error {
	for credit := 2 * peer.Patience(); ; {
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
		blocks, err = peer.Blocks(ctx, protocol.GetBlocks{After: []blockid.Ref{last}, Witness: d.Needs})
		if err != nil {
			return fmt.Errorf("the blocks after %d: %w", last.Number, err)
		}
		credit -= time.Since(asked)
		for _, block := range blocks {
			credit += creditPerBlock + time.Duration(block.Size())*creditPerByte
		}
	}
}

func (d *Devnet) prepareAll(ctx context.Context, last blockid.Ref, gate *gate, in <-chan []*protocol.Block, out chan<- *ledger.Block) error {
	for blocks := range in {
		for _, block := range blocks {
			if err := d.checkNext(last, block); err != nil {
				return err
			}
			if !gate.passes(block.Sealed.Header) {
				return errNoVoucher
			}
			prepared, err := d.prepare(block)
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
func (d *Devnet) checkNext(last blockid.Ref, block *protocol.Block) error {
	if blockid.ParentOf(block.Sealed.Header) != last {
		return protocol.Faultf("the blocks after %d do not form a chain", last.Number)
	}
	return d.check(block)
}

// check does what is cheap to do before a block that a peer delivers is decoded.
func (d *Devnet) check(block *protocol.Block) error {
	header := block.Sealed.Header
	if verdict := d.Ledger.Invalid(header.Hash(), header.ParentHash); verdict != nil {
		return protocol.Faultf("a block known to be invalid: %w", verdict)
	}
	if err := d.schedule.Verify(block.Sealed, time.Now()); err != nil {
		return protocol.Faultf("%w", err)
	}
	return d.checkLength(block)
}

func (d *Devnet) prepare(block *protocol.Block) (*ledger.Block, error) {
	prepared, err := d.Ledger.Prepare(block)
	if err != nil {
		return nil, protocol.Faultf("%w", err)
	}
	return prepared, nil
}

// importDelivered imports a block that a peer has sent with its witness. If the
// block is at fault, so is the peer.
func (d *Devnet) importDelivered(ctx context.Context, branch *ledger.Branch, block *ledger.Block) error {
	load := func(block *ledger.Block) error { return d.Ledger.Import(ctx, branch, block) }
	err := load(block)
	if lacksWitness(err) && d.Needs != protocol.NoWitness {
		d.Log.Debug("Asking for a fuller witness", "block", block.NumberU64(), "err", err)
		t := &trial{block: block, load: load}
		fetch := d.peers.fuller
		if block.Withheld {
			fetch = d.peers.withheld
		}
		err = t.result(fetch(ctx, block.Block, d.parentOn(branch, block.ParentHash()), t.accept))
	}
	if isInvalid(err) || hasWrongBody(err) {
		return protocol.Faultf("%w", err)
	}
	return err
}
