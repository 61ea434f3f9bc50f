package follow

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
)

// lookAhead is the most blocks that are prepared while one is validated.
const lookAhead = 4

// Config is what either follower works with.
type Config struct {
	Rules   *params.ChainConfig
	Ledger  *ledger.Ledger
	Store   *store.Store
	Network *peers.Network
	Log     *slog.Logger

	Gatherer *gather.Gatherer

	// Needs is the witness that the node takes from peers. One that needs none has
	// the full state or an upstream, and takes no snapshot either.
	Needs protocol.WitnessKind
}

// follower is what Devnet and Real have in common: their use of peers for
// witnesses and snapshots.
type follower struct {
	Config
	peers     *peerFetcher
	snapshots atomic.Uint64
}

func newFollower(config Config) *follower {
	return &follower{Config: config, peers: &peerFetcher{Config: config}}
}

// parentOn returns a block of a branch as the parent of the next. Its state is nil
// if it has no cache there any more.
func (f *follower) parentOn(branch *ledger.Branch, hash common.Hash) *Parent {
	state, _ := f.Ledger.StateOn(branch, hash)
	return &Parent{state, f.Ledger.OriginOf(branch)}
}

// Snapshots returns the number of snapshots taken over from peers.
func (f *follower) Snapshots() uint64 { return f.snapshots.Load() }

// FullerWitnesses returns the number of blocks whose first witness did not suffice.
func (f *follower) FullerWitnesses() uint64 { return f.peers.fullerWitnesses.Load() }

// pause reports whether ctx has outlasted it.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
