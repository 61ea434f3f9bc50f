package follow

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
)

const defaultPatience = 30 * time.Second

// Supplier is where blocks and witnesses are asked for by hash. It is not trusted.
type Supplier interface {
	// Block returns the block that has a hash.
	Block(ctx context.Context, hash common.Hash) (*types.Block, error)
	// Witness offers a block's witnesses until accept takes one. They may leave
	// out what a cache of the given origin holds; with a nil origin they are full.
	Witness(ctx context.Context, block *types.Block, origin *blockid.Ref, accept Accept) error
}

// Accept is given a witness. It returns an error to get another.
type Accept func(ledger.Witness) error

// Config is what a follower works with.
type Config struct {
	Rules   *params.ChainConfig
	Ledger  *ledger.Ledger
	Store   *store.Store
	Network *peers.Network
	Log     *slog.Logger

	// Needs is the witness that the node takes from peers. One that needs none has
	// the full state or an upstream, and takes no snapshot either.
	Needs protocol.WitnessKind
	// KeepsAll says that the node wants every block, and so skips to a snapshot
	// only if the peer lacks the blocks before.
	KeepsAll bool

	// One of these is the ledger's Chooser, and the other nil.
	Schedule *slots.Schedule // on a devnet
	Finality *Finality       // on a real network

	Supplier Supplier      // nil for the peers
	Patience time.Duration // for one request to the supplier; 0 is half a minute
}

// Follower is safe for concurrent use.
type Follower struct {
	Config
	peers  *peerSupplier
	wake   chan struct{}
	target atomic.Uint64 // the height that the node is catching up with, or 0

	syncing   sync.Mutex // held while blocks come from a peer in runs
	snapshots atomic.Uint64

	pushes
	naming
}

// New returns a follower. Run must be called.
func New(config Config) *Follower {
	f := &Follower{Config: config, wake: make(chan struct{}, 1)}
	f.peers = &peerSupplier{Config: &f.Config}
	f.Supplier = cmp.Or[Supplier](config.Supplier, f.peers)
	f.Patience = cmp.Or(config.Patience, defaultPatience)
	f.pushed = lru.NewCache[authorship, []common.Hash](4096)
	f.init()
	return f
}

// Run keeps the node up to date. When ctx ends, it ends all of the follower's
// work and waits for it.
func (f *Follower) Run(ctx context.Context) {
	var mending sync.WaitGroup
	defer mending.Wait()
	mending.Go(func() { f.mendCaches(ctx) })
	if f.onDevnet() {
		f.followLongest(ctx)
	} else {
		f.keepTrying(ctx)
	}
}

func (c *Config) onDevnet() bool { return c.Schedule != nil }

// Wake tells Run that there may be something new to catch up with.
func (f *Follower) Wake() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// Syncing reports whether the node is catching up, and to which height.
func (f *Follower) Syncing() (height uint64, syncing bool) {
	height = f.target.Load()
	return height, height > f.Ledger.HeadRef().Number+1
}

// Snapshots returns the number of snapshots taken over from peers.
func (f *Follower) Snapshots() uint64 { return f.snapshots.Load() }

// FullerWitnesses returns the number of blocks whose first witness did not suffice.
func (f *Follower) FullerWitnesses() uint64 { return f.peers.fullerWitnesses.Load() }

// pause reports whether ctx has outlasted it.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
