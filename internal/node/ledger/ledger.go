// Package ledger is a node's own chain: the tree of recent caches in memory,
// kept in step with the store and, on a producer, with the full state. It knows
// nothing of peers.
package ledger

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

const maxInvalid = 4096

// FullState is a producer's state database.
type FullState interface {
	// Has reports whether it holds a block and the state after it.
	Has(consensus.Ref) bool
	Source(root common.Hash) (proof.Source, error)
	// Insert executes a block whose parent it has, unless it has the block too.
	Insert(context.Context, *types.Block) error
	SetHead(consensus.Ref) error
}

// Observer is told of changes, in order and while the ledger is locked.
type Observer interface {
	OnBlock(block status.Block, fork bool)
	// OnTree follows OnBlock. If the head has moved, change is not nil.
	OnTree(head status.Head, change *store.Change)
}

// Config is what a ledger is made of.
type Config struct {
	Rules    *params.ChainConfig
	Genesis  *types.Block
	Schedule *consensus.Schedule
	Cache    statecache.Settings // of this node: capacity 0 if it is stateless
	Retain   int
	History  uint64 // blocks to keep in the store; 0 keeps all
	Store    *store.Store
	Full     FullState // nil unless the node is a producer
	Observer Observer
	Log      *slog.Logger
}

// Ledger is safe for concurrent use. Blocks are imported one at a time, and
// nothing that only reads waits for them.
type Ledger struct {
	config  Config
	invalid *lru.Cache[common.Hash, error]
	view    atomic.Pointer[view]

	mu      sync.Mutex // held while the tree or the checkpoints change
	lineage int        // counts the snapshots taken over from peers
	due     chan dueCheckpoint
}

// view is the ledger between two changes.
type view struct {
	tree    *chain.Chain
	head    *chain.State // what the store has; the tree's may be a step ahead
	changed chan struct{}
}

// Head returns the state of the best block.
func (l *Ledger) Head() *chain.State { return l.view.Load().head }

// HeadRef returns the name of the best block.
func (l *Ledger) HeadRef() consensus.Ref { return refOf(l.Head()) }

// State returns the state of a block that still holds a cache.
func (l *Ledger) State(hash common.Hash) (*chain.State, bool) {
	return l.view.Load().tree.State(hash)
}

// Retains reports whether a block still holds a cache.
func (l *Ledger) Retains(hash common.Hash) bool {
	_, retained := l.State(hash)
	return retained
}

// Ancestor returns a header that BLOCKHASH can reach from a retained block of
// the best chain, or nil. After a snapshot, the store does not have them all.
func (l *Ledger) Ancestor(hash common.Hash) *types.Header {
	v := l.view.Load()
	for _, state := range []*chain.State{v.head, v.tree.States()[0]} {
		headers := state.Headers()
		for i, child := range headers[:len(headers)-1] {
			if child.ParentHash == hash {
				return headers[i+1]
			}
		}
	}
	return nil
}

// Invalid returns why a block is known to be invalid, or nil.
func (l *Ledger) Invalid(hash common.Hash) error {
	err, _ := l.invalid.Get(hash)
	return err
}

// Changed returns a channel that is closed when a block is next added to the tree.
func (l *Ledger) Changed() <-chan struct{} { return l.view.Load().changed }

// Tree describes the head and the blocks that hold a cache.
func (l *Ledger) Tree() status.Head {
	v := l.view.Load()
	head := status.Head{Number: refOf(v.head).Number, Hash: v.head.Hash()}
	for _, state := range v.tree.States() {
		head.Retained = append(head.Retained, state.Hash())
	}
	return head
}

func (l *Ledger) publish(tree *chain.Chain) {
	if old := l.view.Swap(&view{tree, tree.Head(), make(chan struct{})}); old != nil {
		close(old.changed)
	}
}

func refOf(state *chain.State) consensus.Ref {
	return consensus.Ref{Number: state.Header().Number.Uint64(), Hash: state.Hash()}
}
