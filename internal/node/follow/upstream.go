package follow

import (
	"context"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
)

// How many of the upstream's blocks and witnesses stay in memory.
const (
	keptBlocks    = 8
	keptWitnesses = 4
)

// Upstream is the Fetcher of a provider. Each witness costs the full node an
// execution of the block, so it is fetched once for all who need it.
type Upstream struct {
	client  *upstream.Client
	scratch upstream.Scratch
	blocks  *lru.Cache[common.Hash, *types.Block]

	mu     sync.Mutex
	recent lru.BasicLRU[common.Hash, *fetched]
}

// fetched is a block's witness, or the place for it.
type fetched struct {
	turn    chan struct{} // full while someone uses or fetches the witness
	witness spool.Witness
}

// NewUpstream returns a fetcher that asks a client, and spools large witnesses.
func NewUpstream(client *upstream.Client, scratch upstream.Scratch) *Upstream {
	return &Upstream{
		client:  client,
		scratch: scratch,
		blocks:  lru.NewCache[common.Hash, *types.Block](keptBlocks),
		recent:  lru.NewBasicLRU[common.Hash, *fetched](keptWitnesses),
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

// Witness implements Fetcher. All of its witnesses are full.
func (u *Upstream) Witness(ctx context.Context, block *types.Block, _ *Parent, accept Accept) error {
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
	return u.client.SpooledWitness(ctx, block.Header(), u.scratch, func(witness spool.Witness) error {
		err := accept(ledger.Indexed(witness))
		if err == nil {
			entry.witness = witness
		}
		return err
	})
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
