package follow

import (
	"cmp"
	"fmt"
	"time"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// mend replaces suspect caches by a peer's snapshot, and reports whether it tried.
func (d *Devnet) mend() bool {
	if _, suspect := d.peers.suspectsCaches(); !suspect {
		return false
	}
	peer := d.secondOpinion()
	if peer != nil {
		d.logMending(peer, peer.Blame(d.syncFromSnapshot(peer, func(blockid.Ref) bool { return true })))
	}
	return peer != nil
}

// syncFromSnapshot catches up with the peer's checkpoint as the anchor, if that is
// wanted. It believes the header because most producers have built on it.
func (d *Devnet) syncFromSnapshot(peer *protocol.Peer, wanted func(blockid.Ref) bool) error {
	ctx := peer.Context()
	checkpoint, err := peer.Checkpoint(ctx)
	if err != nil {
		return fmt.Errorf("a checkpoint to start from: %w", err)
	}
	anchor := blockid.Of(checkpoint.Headers[0])
	if err := d.schedule.VerifyEndorsement(anchor, checkpoint.Descendants, time.Now()); err != nil {
		return protocol.Faultf("its checkpoint: %w", err)
	}
	if !wanted(anchor) {
		return fmt.Errorf("its checkpoint, block %d, is no step forward", anchor.Number)
	}
	checkpoint.Origin = blockid.Ref{} // all caches begin at the genesis
	branch, err := d.download(ctx, peer, checkpoint)
	if err != nil {
		return err
	}
	defer branch.Close()
	d.peers.clearShortfalls()
	err = d.extend(ctx, peer, branch, anchor, nil, nil, peer.Head().Number)
	if !branch.Adopted() {
		return cmp.Or(err, errNoBetter)
	}
	d.snapshots.Add(1)
	return err
}
