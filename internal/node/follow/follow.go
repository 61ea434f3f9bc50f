// Package follow brings the peers' blocks into the ledger: those that they
// push, and those that the node has to fetch because it is behind.
package follow

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
)

// A borrowed cache is in doubt once this many blocks, each within doubtSpan of
// the last, needed a fuller witness. Its keys may have been in the wrong order.
const (
	doubtLimit = 3
	doubtSpan  = 64
)

// Config is what a follower works with.
type Config struct {
	Role     protocol.Role
	Schedule *consensus.Schedule
	Ledger   *ledger.Ledger
	Store    *store.Store
	Network  *peers.Network
	Log      *slog.Logger
}

// Follower is safe for concurrent use.
type Follower struct {
	Config
	wake        chan struct{}
	queuedBytes atomic.Int64  // in all inboxes
	target      atomic.Uint64 // the height being synced to, or 0

	snapshots, fullerWitnesses atomic.Uint64

	mu        sync.Mutex
	pushed    lru.BasicLRU[seat, []common.Hash]
	doubts    int
	lastDoubt uint64
}

// New returns a follower that does nothing before Run.
func New(config Config) *Follower {
	return &Follower{Config: config, wake: make(chan struct{}, 1), pushed: lru.NewBasicLRU[seat, []common.Hash](4096)}
}

// Syncing reports whether the node is catching up, and to which height.
func (f *Follower) Syncing() (height uint64, syncing bool) {
	height = f.target.Load()
	return height, height > f.Ledger.HeadRef().Number+1
}

// Snapshots returns the number of snapshots taken over from peers.
func (f *Follower) Snapshots() uint64 { return f.snapshots.Load() }

// FullerWitnesses returns the number of blocks whose first witness did not suffice.
func (f *Follower) FullerWitnesses() uint64 { return f.fullerWitnesses.Load() }

// QueuedBytes returns the size of the pushed blocks that wait to be imported.
func (f *Follower) QueuedBytes() int64 { return f.queuedBytes.Load() }

// Wake makes Run look at the peers' heads.
func (f *Follower) Wake() {
	select {
	case f.wake <- struct{}{}:
	default:
	}
}

// check does what is cheap to do before a block is decoded.
func (f *Follower) check(block *protocol.Block) error {
	header := block.Sealed.Header
	if err := errors.Join(f.Ledger.Invalid(header.Hash()), f.Ledger.Invalid(header.ParentHash)); err != nil {
		return protocol.Faultf("a block known to be invalid: %w", err)
	}
	if err := f.Schedule.Verify(block.Sealed, time.Now()); err != nil {
		return protocol.Faultf("%w", err)
	}
	// Anyone can put a body under a good seal, and tiny transactions take many
	// times their length in memory, and a signature's time each.
	if count, most := uint64(block.Transactions()), header.GasLimit/params.TxGas; count > most {
		return protocol.Faultf("the body of block %d has %d transactions: its gas limit allows %d", header.Number, count, most)
	}
	return nil
}

func (f *Follower) prepare(block *protocol.Block) (*ledger.Block, error) {
	prepared, err := f.Ledger.Prepare(block.Sealed, block.Body, block.Witness)
	if err != nil {
		return nil, protocol.Faultf("%w", err)
	}
	return prepared, nil
}

// importFrom imports a peer's block, with fuller witnesses if need be.
func (f *Follower) importFrom(ctx context.Context, sender *protocol.Peer, branch *ledger.Branch, block *ledger.Block) error {
	err := f.Ledger.Import(ctx, branch, block)
	if lacksWitness(err) && f.Role != protocol.Producer {
		f.Log.Debug("Asking for a fuller witness", "block", block.NumberU64(), "peer", sender.String(), "err", err)
		err = f.importWithFuller(ctx, branch, block)
	}
	_, invalid := errors.AsType[*chain.InvalidBlockError](err)
	if _, wrongBody := errors.AsType[*chain.BodyError](err); invalid || wrongBody {
		return protocol.Faultf("%w", err)
	}
	return err
}

// importWithFuller tries the peers' full witnesses, and then, in case only the
// first copy was bad, their stripped ones. No witness is held against a peer:
// it may be our own cache that is wrong.
func (f *Follower) importWithFuller(ctx context.Context, branch *ledger.Branch, block *ledger.Block) error {
	var verdict error
	try := func(kind protocol.WitnessKind) error {
		return peers.Ask(ctx, f.Network, f.Network.WithRoles(protocol.Producer, protocol.Stateless, protocol.Shallow),
			func(ctx context.Context, peer *protocol.Peer) ([]byte, error) {
				return peer.Witness(ctx, protocol.GetWitness{Block: block.Ref(), Kind: kind})
			},
			func(witness []byte) error {
				block.SetWitness(witness)
				if verdict = f.Ledger.Import(ctx, branch, block); lacksWitness(verdict) {
					return verdict
				}
				return nil
			})
	}
	err := try(protocol.Full)
	if err != nil && f.Role == protocol.Shallow {
		err = try(protocol.Stripped)
	}
	if err != nil {
		// Without a full witness to go on with, a new snapshot is the only way out.
		f.doubt(block.NumberU64())
		return err
	}
	if verdict == nil {
		f.fullerWitnesses.Add(1)
		f.doubt(block.NumberU64())
	}
	return verdict
}

func lacksWitness(err error) bool {
	_, lacks := errors.AsType[*proof.WitnessError](err)
	return lacks
}

func (f *Follower) doubt(number uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if number > f.lastDoubt+doubtSpan {
		f.doubts = 0
	}
	f.doubts, f.lastDoubt = f.doubts+1, number
}

func (f *Follower) inDoubt() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.Role == protocol.Shallow && f.doubts >= doubtLimit
}

func (f *Follower) clearDoubts() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.doubts = 0
}
