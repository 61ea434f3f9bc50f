package follow

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
)

const (
	firstBackoff = 100 * time.Millisecond
	lastBackoff  = 10 * time.Second
	pollInterval = 100 * time.Millisecond
)

// record is how syncing from a peer has gone.
type record struct {
	failures int // in a row
	until    time.Time
}

// Devnet follows the longest chain of sealed blocks. A node that is up to date gets
// each block from its producer, by way of that peer's Inbox. Run fetches the rest.
// It is safe for concurrent use.
type Devnet struct {
	*follower
	schedule *slots.Schedule
	keepsAll bool

	wake   chan struct{}
	target atomic.Uint64 // the height that the node is catching up with, or 0
	pushes
}

// NewDevnet returns a follower, whose Run must be called. The schedule must be the
// ledger's Chooser. keepsAll says that the node wants every block, and so skips to
// a snapshot only if the peer lacks the blocks before.
func NewDevnet(config Config, schedule *slots.Schedule, keepsAll bool) *Devnet {
	d := &Devnet{follower: newFollower(config), schedule: schedule, keepsAll: keepsAll, wake: make(chan struct{}, 1)}
	d.pushed = lru.NewCache[authorship, []common.Hash](4096)
	return d
}

// Wake tells Run that there may be something new to catch up with.
func (d *Devnet) Wake() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

// Syncing reports whether the node is catching up, and to which height.
func (d *Devnet) Syncing() (height uint64, syncing bool) {
	height = d.target.Load()
	return height, height > d.Ledger.HeadRef().Number+1
}

// Run syncs from one peer at a time, whenever one claims a better head, until ctx
// ends. A peer that does not deliver has to wait, and comes after the others.
func (d *Devnet) Run(ctx context.Context) {
	var mended time.Time
	records := make(map[*protocol.Peer]record)
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for ctx.Err() == nil {
		if time.Since(mended) > mendInterval && d.mend() {
			mended = time.Now()
		}
		maps.DeleteFunc(records, func(peer *protocol.Peer, _ record) bool { return peer.Context().Err() != nil })
		peer := d.bestPeer(records)
		if peer == nil {
			select {
			case <-d.wake:
			case <-poll.C:
			case <-ctx.Done():
			}
			continue
		}
		if d.awaitPushes(ctx, peer.Head()) {
			continue
		}
		err := peer.Blame(d.sync(peer))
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
		d.Log.Log(ctx, level, "Cannot sync from a peer", "peer", peer.String(), "role", string(peer.Role()), "height", peer.Head().Number, "err", err)
	}
}

// bestPeer returns the peer to sync from, or nil.
func (d *Devnet) bestPeer(records map[*protocol.Peer]record) *protocol.Peer {
	roles := []protocol.Role{protocol.Producer, protocol.Provider, protocol.Shallow, protocol.Stateless}
	if d.Needs == protocol.Full {
		roles = []protocol.Role{protocol.Producer, protocol.Provider, protocol.Stateless, protocol.Shallow}
	}
	candidates := slices.DeleteFunc(d.Network.WithRoles(roles...), func(p *protocol.Peer) bool {
		return time.Now().Before(records[p].until)
	})
	slices.SortStableFunc(candidates, func(a, b *protocol.Peer) int { return cmp.Compare(records[a].failures, records[b].failures) })

	for _, p := range candidates {
		if p.Head().Better(d.Ledger.HeadRef()) {
			return p
		}
	}
	return nil
}
