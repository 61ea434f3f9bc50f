package follow

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

const (
	firstBackoff    = 100 * time.Millisecond
	lastBackoff     = 10 * time.Second
	maxGrace        = 500 * time.Millisecond
	replaceInterval = 5 * time.Second
	pollInterval    = 100 * time.Millisecond
)

// record is how syncing from a peer has gone.
type record struct {
	failures int // in a row
	until    time.Time
}

// Run syncs from one peer at a time, whenever one claims a better head, until
// ctx ends. A peer that does not deliver has to wait, and comes after the others.
func (f *Follower) Run(ctx context.Context) {
	records := make(map[*protocol.Peer]record)
	var replaced time.Time
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for ctx.Err() == nil {
		maps.DeleteFunc(records, func(peer *protocol.Peer, _ record) bool { return peer.Context().Err() != nil })
		if time.Since(replaced) > replaceInterval && f.inDoubt() {
			f.replaceSnapshot()
			replaced = time.Now()
		}
		peer := f.choose(records)
		if peer == nil {
			select {
			case <-f.wake:
			case <-poll.C:
			case <-ctx.Done():
			}
			continue
		}
		if f.awaitPush(ctx, peer) {
			continue
		}
		err := peer.Blame(f.sync(peer))
		if err == nil {
			delete(records, peer)
			continue
		}
		failures := records[peer].failures + 1
		records[peer] = record{failures, time.Now().Add(min(firstBackoff<<min(failures, 10), lastBackoff))}
		level := slog.LevelDebug
		if failures == 5 && !errors.Is(err, context.Canceled) {
			level = slog.LevelWarn
		}
		f.Log.Log(ctx, level, "Cannot sync from a peer", "peer", peer.String(), "role", string(peer.Role()), "height", peer.Head().Number, "err", err)
	}
}

// replaceSnapshot tries another peer's snapshot in place of a borrowed one. A
// cache that the node computed from the genesis is right, whatever peers send.
func (f *Follower) replaceSnapshot() {
	lender := f.Store.Lender()
	others := slices.DeleteFunc(f.Network.WithRoles(protocol.Producer, protocol.Shallow), func(p *protocol.Peer) bool {
		return p.ID() == lender || f.Ledger.HeadRef().Better(p.Head())
	})
	if lender == (enode.ID{}) || len(others) == 0 {
		return
	}
	peer := others[rand.N(len(others))]
	err := peer.Blame(f.syncFromSnapshot(peer, func(consensus.Ref) bool { return true }))
	f.Log.Info("Witnesses keep falling short of our cache; tried another snapshot", "peer", peer.String(), "err", err)
}

// choose returns the peer to sync from, or nil.
func (f *Follower) choose(records map[*protocol.Peer]record) *protocol.Peer {
	roles := []protocol.Role{protocol.Producer, protocol.Shallow, protocol.Stateless}
	if f.Role == protocol.Stateless {
		roles = []protocol.Role{protocol.Producer, protocol.Stateless, protocol.Shallow}
	}
	candidates := slices.DeleteFunc(f.Network.WithRoles(roles...), func(p *protocol.Peer) bool {
		return time.Now().Before(records[p].until)
	})
	slices.SortStableFunc(candidates, func(a, b *protocol.Peer) int { return cmp.Compare(records[a].failures, records[b].failures) })

	for _, p := range candidates {
		if p.Head().Better(f.Ledger.HeadRef()) {
			return p
		}
	}
	return nil
}

// awaitPush gives a producer a moment to push the block that a peer has
// announced, and reports whether there is no more need to fetch it.
func (f *Follower) awaitPush(ctx context.Context, peer *protocol.Peer) bool {
	head := peer.Head()
	if head.Number > f.Ledger.HeadRef().Number+1 || len(f.Network.WithRoles(protocol.Producer)) == 0 {
		return false
	}
	grace := time.After(min(f.Schedule.BlockTime()/2, maxGrace))
	for {
		changed := f.Ledger.Changed()
		if !head.Better(f.Ledger.HeadRef()) {
			return true
		}
		select {
		case <-changed:
		case <-grace:
			return false
		case <-ctx.Done():
			return true
		}
	}
}
