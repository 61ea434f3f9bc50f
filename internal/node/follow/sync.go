package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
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
	errNoBetter = errors.New("its blocks do not make a better chain")
	errTooSlow  = errors.New("the peer delivers too slowly")
)

// sync follows a peer's chain up to its head.
func (f *Follower) sync(peer *protocol.Peer) error {
	ctx, claimed := peer.Context(), peer.Head()
	f.target.Store(claimed.Number)
	defer f.target.Store(0)

	origins := f.Ledger.Origins(protocol.MaxLocator)
	blocks, err := peer.Blocks(ctx, protocol.GetBlocks{After: origins, Witness: f.Role.Needs()})
	if errors.Is(err, protocol.ErrUnavailable) && f.Role != protocol.Producer {
		return f.syncFromSnapshot(peer, f.isNew)
	}
	if err != nil {
		return err
	}
	origin := consensus.ParentOf(blocks[0].Sealed.Header)
	if !slices.Contains(origins, origin) {
		return protocol.Faultf("blocks that follow none of those named")
	}
	gap := claimed.Number - min(claimed.Number, origin.Number)
	if f.Role != protocol.Producer && (gap > rejoinGap || gap > joinGap && origin.Number == 0) {
		err := f.syncFromSnapshot(peer, f.isNew)
		if err == nil || protocol.IsFault(err) || errors.Is(err, protocol.ErrTimeout) {
			return err
		}
		f.Log.Debug("No snapshot from a peer; validating all its blocks", "peer", peer.String(), "err", err)
	}

	branch, err := f.Ledger.BranchFrom(origin)
	if err != nil {
		return err
	}
	if !branch.Adopted() || gap > joinGap {
		f.Log.Info("Syncing", "from", origin.Number, "to", claimed.Number, "peer", peer.String())
	}
	if err := f.extend(ctx, peer, branch, origin, blocks); err != nil {
		return err
	}
	if claimed.Better(f.Ledger.HeadRef()) {
		return errNoBetter
	}
	return nil
}

// isNew reports whether a block is neither on our chain nor before it. For the
// others we have a cache of our own making, which no peer's should replace.
func (f *Follower) isNew(block consensus.Ref) bool {
	ours, _ := f.Store.Canonical(block.Number)
	return ours != block && block.Number >= f.Store.Oldest()
}

// syncFromSnapshot starts at the peer's checkpoint, if that is wanted.
func (f *Follower) syncFromSnapshot(peer *protocol.Peer, wanted func(consensus.Ref) bool) error {
	ctx := peer.Context()
	checkpoint, err := peer.Checkpoint(ctx)
	if err != nil {
		return fmt.Errorf("a checkpoint that most producers have built on: %w", err)
	}
	origin := consensus.RefOf(checkpoint.Headers[0])
	if err := f.Schedule.VerifyEndorsement(origin, checkpoint.Descendants, time.Now()); err != nil {
		return protocol.Faultf("its checkpoint: %w", err)
	}
	if !wanted(origin) {
		return fmt.Errorf("its checkpoint, block %d, is no step forward", origin.Number)
	}
	var snapshot []byte
	if f.Ledger.Head().Cache().Settings().Capacity > 0 {
		if snapshot, err = peer.Snapshot(ctx, origin); err != nil {
			return fmt.Errorf("the snapshot of block %d: %w", origin.Number, err)
		}
	}
	branch, err := f.Ledger.Borrow(peer.ID(), checkpoint.Headers, snapshot)
	if err != nil {
		return protocol.Faultf("%w", err)
	}
	f.Log.Info("Syncing from a snapshot", "from", origin.Number, "to", peer.Head().Number, "peer", peer.String(), "bytes", len(snapshot))
	f.clearDoubts()
	err = f.extend(ctx, peer, branch, origin, nil)
	if !branch.Adopted() {
		return cmp.Or(err, errNoBetter)
	}
	f.snapshots.Add(1)
	return err
}

// extend imports the peer's blocks after origin, of which first may hold some.
// Fetching, preparing and validating run side by side.
func (f *Follower) extend(ctx context.Context, peer *protocol.Peer, branch *ledger.Branch, origin consensus.Ref, first []*protocol.Block) error {
	fetched := make(chan []*protocol.Block)
	prepared := make(chan *ledger.Block, lookAhead)
	stages, ctx := errgroup.WithContext(ctx)
	// What was delivered is imported even if the peer fails later, so the first
	// two stages end their channels and do not cancel.
	var fetchErr, prepareErr error
	fetching, stopFetching := context.WithCancel(ctx)
	stages.Go(func() error {
		defer close(fetched)
		fetchErr = f.fetch(fetching, peer, origin, first, fetched)
		return nil
	})
	stages.Go(func() error {
		defer close(prepared)
		defer stopFetching()
		prepareErr = f.prepareAll(ctx, origin, fetched, prepared)
		return nil
	})
	stages.Go(func() error {
		for block := range prepared {
			if err := f.importFrom(ctx, peer, branch, block); err != nil {
				return err
			}
		}
		return nil
	})
	importErr := stages.Wait()
	return cmp.Or(importErr, prepareErr, fetchErr)
}

func (f *Follower) fetch(ctx context.Context, peer *protocol.Peer, last consensus.Ref, blocks []*protocol.Block, out chan<- []*protocol.Block) error {
	for credit := 2 * protocol.Timeout; ; {
		if len(blocks) > 0 {
			select {
			case out <- blocks:
			case <-ctx.Done():
				return ctx.Err()
			}
			last = consensus.RefOf(blocks[len(blocks)-1].Sealed.Header)
		}
		if last.Number >= peer.Head().Number {
			return nil
		}
		if credit < 0 {
			return errTooSlow
		}
		asked := time.Now()
		var err error
		blocks, err = peer.Blocks(ctx, protocol.GetBlocks{After: []consensus.Ref{last}, Witness: f.Role.Needs()})
		if err != nil {
			return fmt.Errorf("the blocks after %d: %w", last.Number, err)
		}
		credit -= time.Since(asked)
		for _, block := range blocks {
			credit += creditPerBlock + time.Duration(block.Size())*creditPerByte
		}
	}
}

func (f *Follower) prepareAll(ctx context.Context, last consensus.Ref, in <-chan []*protocol.Block, out chan<- *ledger.Block) error {
	for blocks := range in {
		for _, block := range blocks {
			if consensus.ParentOf(block.Sealed.Header) != last {
				return protocol.Faultf("the blocks after %d do not form a chain", last.Number)
			}
			if err := f.check(block); err != nil {
				return err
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
