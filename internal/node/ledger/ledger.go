// Package ledger is a node's own chain: it validates blocks, keeps the tree of
// their caches in memory, and keeps the store in step with that.
//
// Nodes differ in three ways, and the ledger knows the answer to none of them:
//
//	who picks the head?              a Chooser, or whoever calls SetHead
//	where does missing state come    a FullState, or else the witness that
//	from?                            whoever fetched the Block put on it
//	does the node build blocks?      if so, it imports them as Produced
package ledger

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Chooser is the rule by which the head is picked. Its methods must not wait.
type Chooser interface {
	// Prefers reports whether a block that has just been validated takes the
	// head's place. One that never does leaves the choice to Ledger.SetHead.
	Prefers(block, head blockid.Ref) bool
	// Safe and Finalized return the numbers of those ancestors of a head, if known.
	Safe(head uint64) (uint64, bool)
	Finalized(head uint64) (uint64, bool)
}

// FullState is a state database, which the ledger keeps on its own chain.
type FullState interface {
	// Has reports whether it holds a block and the state after it.
	Has(blockid.Ref) bool
	Source(root common.Hash) (proof.Source, error)
	// Insert executes a block whose parent it has, unless it has the block too.
	Insert(context.Context, *types.Block) error
	SetHead(blockid.Ref) error
}

// Observer is told of changes, in order and while the ledger is locked.
type Observer interface {
	// OnBlock reports a valid block. It is a fork if its parent already had a child.
	OnBlock(header *types.Header, block status.Block, fork bool)
	// OnTree follows a change of the tree. If the stored chain has changed too, change is not nil.
	OnTree(head status.Head, change *store.Change)
}

// Config is what a ledger is made of.
type Config struct {
	Rules   *params.ChainConfig
	Genesis *types.Block
	Cache   statecache.Settings // of this node: capacity 0 if it is stateless
	Retain  int
	History uint64 // blocks to keep in the store; 0 keeps all
	Store   *store.Store
	Chooser Chooser
	Returns store.Returns
	Full    FullState // nil if blocks come with witnesses
	// Gather, if set, fetches what Full lacks for a block.
	Gather   func(context.Context, *types.Block) error
	Observer Observer
	Log      *slog.Logger

	WitnessLimit int // on the unpacked bytes of a peer's witness; 0 is protocol.DefaultWitnessLimit
}

// Ledger is safe for concurrent use. Blocks are imported one at a time, and
// nothing that only reads waits for them.
type Ledger struct {
	config   Config
	view     atomic.Pointer[view]
	imported spool.Shelf[storedKey] // the large witnesses of the last blocks

	mu        sync.Mutex // held while the tree, a branch or the checkpoints change
	takeovers int        // counts how often the caches were replaced by unrelated ones
	due       chan dueCheckpoint
	branches  map[*Branch]bool // those that are neither adopted nor closed
}

// view is the ledger between two changes.
type view struct {
	tree    *chain.Chain
	origin  blockid.Ref
	head    *chain.State // what the store has; the tree's may be a step ahead
	changed chan struct{}
}

// Origin returns the block at which the caches began empty: on a devnet, the
// genesis. A cache is a function of the blocks since, so two nodes of one origin
// hold the same cache for the same block.
func (l *Ledger) Origin() blockid.Ref { return l.view.Load().origin }

func (l *Ledger) storedOrigin() blockid.Ref { return cmp.Or(l.config.Store.Origin(), l.genesisRef()) }

// Safe returns the block that is unlikely to be abandoned, if one is known and kept.
func (l *Ledger) Safe() (blockid.Ref, bool) { return l.settled(l.config.Chooser.Safe) }

// Finalized returns the block that is not to be abandoned, if one is known and kept.
func (l *Ledger) Finalized() (blockid.Ref, bool) { return l.settled(l.config.Chooser.Finalized) }

func (l *Ledger) settled(choose func(head uint64) (uint64, bool)) (blockid.Ref, bool) {
	number, known := choose(l.HeadRef().Number)
	if !known {
		return blockid.Ref{}, false
	}
	return l.config.Store.Canonical(max(number, l.config.Store.First()))
}

// Head returns the state of the best block.
func (l *Ledger) Head() *chain.State { return l.view.Load().head }

// HeadRef returns the name of the best block.
func (l *Ledger) HeadRef() blockid.Ref { return refOf(l.Head()) }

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

// Invalid returns the verdict with which Import recently refused any of some
// blocks, on any branch, or nil. Import refuses the children of those too.
func (l *Ledger) Invalid(blocks ...common.Hash) *chain.InvalidBlockError {
	for _, hash := range blocks {
		if verdict := l.view.Load().tree.Invalid(hash); verdict != nil {
			return verdict
		}
	}
	return nil
}

// Changed returns a channel that is closed when the tree or its head next changes.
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

func (l *Ledger) publish(tree *chain.Chain, origin blockid.Ref) {
	if old := l.view.Swap(&view{tree, origin, tree.Head(), make(chan struct{})}); old != nil {
		close(old.changed)
	}
}

func refOf(state *chain.State) blockid.Ref {
	return blockid.Ref{Number: state.Header().Number.Uint64(), Hash: state.Hash()}
}
