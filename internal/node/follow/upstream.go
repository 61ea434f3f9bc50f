package follow

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/statecache"
)

// How many of the upstream's blocks and witnesses stay in memory.
const (
	keptBlocks    = 8
	keptWitnesses = 4
)

// Upstream is the Fetcher of a provider. It asks for a block's witness, and where the
// upstream has none, makes one from proofs. Either is dear, so it is kept for all who need it.
type Upstream struct {
	Config
	client *upstream.Client
	blocks *lru.Cache[common.Hash, *types.Block]
	ways   fetch.Ways
	serves atomic.Bool // the last request for a witness of its own was met

	mu     sync.Mutex
	recent lru.BasicLRU[common.Hash, *fetched]
}

// fetched is what the upstream has given for a block.
type fetched struct {
	turn    chan struct{} // full while someone uses or fetches the rest
	witness spool.Witness // whole
	proofs  *spool.Spool  // nil until there is a need for some
	proved  bool          // those have been enough
}

// NewUpstream returns a fetcher that asks a client.
func NewUpstream(config Config, client *upstream.Client) *Upstream {
	return &Upstream{
		Config: config,
		client: client,
		blocks: lru.NewCache[common.Hash, *types.Block](keptBlocks),
		recent: lru.NewBasicLRU[common.Hash, *fetched](keptWitnesses),
	}
}

// Block implements Fetcher.
func (u *Upstream) Block(ctx context.Context, hash common.Hash) (*types.Block, error) {
	if block, kept := u.blocks.Get(hash); kept {
		return block, nil
	}
	block, err := u.client.Block(ctx, hash)
	if err == nil {
		u.blocks.Add(hash, block)
	}
	return block, err
}

// Witness implements Fetcher.
func (u *Upstream) Witness(ctx context.Context, block *types.Block, parent *Parent, accept Accept) error {
	entry := u.entry(block.Hash())
	select {
	case entry.turn <- struct{}{}:
		defer func() { <-entry.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if entry.witness != nil && accept(ledger.Indexed(entry.witness)) == nil {
		return nil
	}
	proofs := func() error { return u.fromProofs(ctx, block, parent, entry, accept) }
	if entry.proved {
		return proofs()
	}
	return u.ways.Try(ctx, func() error {
		return u.ownWitness(ctx, block, func(witness spool.Witness) error {
			err := accept(ledger.Indexed(witness))
			if err == nil {
				entry.witness = witness
			}
			return err
		})
	}, proofs)
}

// fromProofs fetches what the parent's cache lacks. For a full witness too it uses a
// cache, if the ledger has one.
func (u *Upstream) fromProofs(ctx context.Context, block *types.Block, parent *Parent, entry *fetched, accept Accept) (err error) {
	state, _ := u.Ledger.State(block.ParentHash())
	if parent != nil && parent.State != nil {
		state = parent.State
	}
	if state == nil {
		if state, err = fetch.ColdParent(ctx, u.client, u.Rules, statecache.Stateless(), block); err != nil {
			return err
		}
	}
	if entry.proofs == nil {
		scratch, err := u.Store.Scratch()
		if err != nil {
			return err
		}
		entry.proofs = spool.New(scratch)
	}
	full, err := fetch.Block(ctx, u.client, u.Rules, state, block, entry.proofs)
	if err != nil {
		return err
	}
	witness := ledger.Indexed(entry.proofs)
	if parent == nil {
		witness.Index = full
	}
	err = accept(witness)
	entry.proved = err == nil
	return err
}

func (u *Upstream) entry(hash common.Hash) *fetched {
	u.mu.Lock()
	defer u.mu.Unlock()
	entry, found := u.recent.Get(hash)
	if !found {
		entry = &fetched{turn: make(chan struct{}, 1)}
		u.recent.Add(hash, entry)
	}
	return entry
}
