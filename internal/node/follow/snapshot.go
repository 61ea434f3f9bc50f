package follow

import (
	"cmp"
	"context"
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

// snapshotHolders returns the peers that have caches.
func (f *follower) snapshotHolders() []*protocol.Peer {
	return f.Network.WithRoles(protocol.Producer, protocol.Provider, protocol.Shallow)
}

// secondOpinion returns a peer whose snapshot may mend suspect caches of its own
// origin, or nil. There only a snapshot can have been wrong: a cache that the node
// computed itself is right, whatever peers send.
func (f *follower) secondOpinion() *protocol.Peer {
	last := f.Store.SnapshotPeer()
	holders := slices.DeleteFunc(f.snapshotHolders(), func(p *protocol.Peer) bool { return p.ID() == last || f.Ledger.HeadRef().Better(p.Head()) })
	if last == (enode.ID{}) || len(holders) == 0 {
		return nil
	}
	return holders[rand.N(len(holders))]
}

// download returns a branch that starts at a peer's checkpoint, whose header the
// caller has reason to believe. The caller must close it.
func (f *follower) download(ctx context.Context, peer *protocol.Peer, checkpoint *protocol.Checkpoint) (*ledger.Branch, error) {
	anchor := blockid.Of(checkpoint.Headers[0])
	snapshot := peer.Snapshot(ctx, anchor)
	branch, err := f.Ledger.BranchFromSnapshot(peer.ID(), checkpoint.Origin, checkpoint.Headers, snapshot)
	snapshot.Close()
	if failure := cmp.Or(snapshot.Err(), f.Store.Err()); failure != nil {
		branch.Close()
		return nil, fmt.Errorf("the snapshot of block %d: %w", anchor.Number, failure)
	}
	if err != nil {
		return nil, protocol.Faultf("%w", err)
	}
	f.Log.Info("Syncing from a snapshot", "from", anchor.Number, "to", peer.Head().Number, "peer", peer.String(), "bytes", snapshot.Bytes())
	return branch, nil
}

func (f *follower) logMending(peer *protocol.Peer, err error) {
	f.Log.Info("Witnesses keep falling short of our cache; tried another snapshot", "peer", peer.String(), "err", err)
}
