package follow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// mendInterval is the least time between two snapshots that are to replace the caches.
const mendInterval = 5 * time.Second

var errOffChain = errors.New("its checkpoint is not on our chain")

// mendCaches takes a peer's snapshot whenever the caches are suspect, until ctx
// ends. With the snapshot the node takes that peer's origin:
//
//	the peer   origin ─ … ─ o ─ o ─ checkpoint ─ o ─ o ─ o
//	this node         origin ─ o ─ o ─ o ─ o ┐            full witnesses
//	                                checkpoint ─ o ─ o ─ o   stripped ones
func (f *Follower) mendCaches(ctx context.Context) {
	for pause(ctx, pollInterval) {
		changed, peer := f.Ledger.Changed(), f.snapshotSource()
		if peer == nil {
			continue
		}
		f.syncing.Lock()
		err := peer.Blame(f.syncFromSnapshot(peer, func(blockid.Ref) bool { return true }))
		f.syncing.Unlock()
		if errors.Is(err, errOffChain) { // the node began after it, and waits for the next
			select {
			case <-changed:
			case <-ctx.Done():
			}
			continue
		}
		f.Log.Info("Witnesses keep falling short of our cache; tried another snapshot", "peer", peer.String(), "err", err)
		pause(ctx, mendInterval)
	}
}

// snapshotSource returns the peer whose snapshot should replace the caches, or nil.
func (f *Follower) snapshotSource() *protocol.Peer {
	helper, suspect := f.peers.suspectsCaches()
	if !suspect {
		return nil
	}
	holders := f.Network.WithRoles(protocol.Producer, protocol.Provider, protocol.Shallow)
	if !f.onDevnet() && slices.Contains(holders, helper) && !hasOrigin(helper, f.Ledger.Origin()) {
		return helper
	}
	// Among peers of one origin, only a snapshot can have been wrong. A cache that
	// the node computed itself is right, whatever they send.
	last := f.Store.SnapshotPeer()
	holders = slices.DeleteFunc(holders, func(p *protocol.Peer) bool { return p.ID() == last || f.Ledger.HeadRef().Better(p.Head()) })
	if last == (enode.ID{}) || len(holders) == 0 {
		return nil
	}
	return holders[rand.N(len(holders))]
}

// syncFromSnapshot catches up with the peer's checkpoint as the anchor, if that is wanted.
func (f *Follower) syncFromSnapshot(peer *protocol.Peer, wanted func(blockid.Ref) bool) error {
	ctx := peer.Context()
	checkpoint, err := f.believedCheckpoint(ctx, peer)
	if err != nil {
		return err
	}
	anchor := blockid.Of(checkpoint.Headers[0])
	if !wanted(anchor) {
		return fmt.Errorf("its checkpoint, block %d, is no step forward", anchor.Number)
	}
	snapshot := peer.Snapshot(ctx, anchor)
	branch, err := f.Ledger.BranchFromSnapshot(peer.ID(), checkpoint.Origin, checkpoint.Headers, snapshot)
	snapshot.Close()
	if failure := cmp.Or(snapshot.Err(), f.Store.Err()); failure != nil {
		return fmt.Errorf("the snapshot of block %d: %w", anchor.Number, failure)
	}
	if err != nil {
		return protocol.Faultf("%w", err)
	}
	defer branch.Close()
	f.Log.Info("Syncing from a snapshot", "from", anchor.Number, "to", peer.Head().Number, "peer", peer.String(), "bytes", snapshot.Bytes())
	f.peers.clearShortfalls()
	if f.onDevnet() {
		err = f.extend(ctx, peer, branch, anchor, nil, nil)
	} else {
		err = f.extendToHead(ctx, peer, branch)
	}
	if !branch.Adopted() {
		return cmp.Or(err, errNoBetter)
	}
	f.side.Store(nil) // its caches may descend from the old ones
	f.snapshots.Add(1)
	return err
}

// believedCheckpoint returns a peer's checkpoint, if there is reason to believe
// its header: on a devnet that most producers have built on it, and elsewhere
// that it is on our own chain.
func (f *Follower) believedCheckpoint(ctx context.Context, peer *protocol.Peer) (*protocol.Checkpoint, error) {
	checkpoint, err := peer.Checkpoint(ctx)
	if err != nil {
		return nil, fmt.Errorf("a checkpoint to start from: %w", err)
	}
	anchor := blockid.Of(checkpoint.Headers[0])
	if f.onDevnet() {
		if err := f.Schedule.VerifyEndorsement(anchor, checkpoint.Descendants, time.Now()); err != nil {
			return nil, protocol.Faultf("its checkpoint: %w", err)
		}
		checkpoint.Origin = blockid.Ref{} // all caches begin at the genesis
	} else if _, hasChild := f.Store.Next(anchor); !hasChild && anchor != f.Ledger.HeadRef() {
		return nil, errOffChain
	}
	return checkpoint, nil
}

// extendToHead grows a branch until it has the node's head, and is adopted there.
// Consensus clients do not keep step, so the peer's chain may be a moment behind
// ours, or ahead of it.
func (f *Follower) extendToHead(ctx context.Context, peer *protocol.Peer, branch *ledger.Branch) error {
	for deadline := time.Now().Add(f.Patience); ; {
		if err := f.extend(ctx, peer, branch, f.Ledger.TipOf(branch), nil, nil); err != nil && !errors.Is(err, errUnknownBlock) {
			return err
		}
		if err := f.Ledger.AdoptAtHead(branch); err != nil || branch.Adopted() {
			return err
		}
		if time.Now().After(deadline) || !pause(ctx, 5*pollInterval) {
			return errors.New("its chain does not reach our head")
		}
	}
}
