package follow

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	firstBackoff = 100 * time.Millisecond
	lastBackoff  = 10 * time.Second
	maxGrace     = 500 * time.Millisecond
	pollInterval = 100 * time.Millisecond
)

// record is how syncing from a peer has gone.
type record struct {
	failures int // in a row
	until    time.Time
}

// followLongest syncs from one peer at a time, whenever one claims a better head,
// until ctx ends. A peer that does not deliver has to wait, and comes after the others.
func (f *Follower) followLongest(ctx context.Context) {
	records := make(map[*protocol.Peer]record)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for ctx.Err() == nil {
		maps.DeleteFunc(records, func(peer *protocol.Peer, _ record) bool { return peer.Context().Err() != nil })
		peer := f.bestPeer(records)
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

// bestPeer returns the peer to sync from, or nil.
func (f *Follower) bestPeer(records map[*protocol.Peer]record) *protocol.Peer {
	roles := []protocol.Role{protocol.Producer, protocol.Provider, protocol.Shallow, protocol.Stateless}
	if f.Needs == protocol.Full {
		roles = []protocol.Role{protocol.Producer, protocol.Provider, protocol.Stateless, protocol.Shallow}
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
	if head.Number > f.Ledger.HeadRef().Number+1 || !f.expectsPush() {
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

// expectsPush reports whether a peer builds blocks. A shallow producer's role
// does not say so, but it has pushed one before.
func (f *Follower) expectsPush() bool {
	return f.pushers.Load() > 0 || len(f.Network.WithRoles(protocol.Producer)) > 0
}
