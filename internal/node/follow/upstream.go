package follow

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"golang.org/x/time/rate"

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
	notice rate.Sometimes

	mu     sync.Mutex
	recent lru.BasicLRU[common.Hash, *fetched]
}

// fetched is what the upstream has given for a block.
type fetched struct {
	turn    chan struct{} // full while someone uses or fetches the rest
	witness spool.Witness // whole
	proofs  *spool.Spool  // nil until there is a need for some
	// proofsFirst is set after the witness has taken all of an attempt's time, and while
	// proofs are known to do.
	proofsFirst bool
}

// NewUpstream returns a fetcher that asks a client.
func NewUpstream(config Config, client *upstream.Client) *Upstream {
	return &Upstream{
		Config: config,
		client: client,
		notice: rate.Sometimes{Interval: time.Hour},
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
	var refusal error
	if !entry.proofsFirst {
		refusal = u.client.Guessing().SpooledWitness(ctx, block.Header(), u.Store.Scratch, func(witness spool.Witness) error {
			err := accept(ledger.Indexed(witness))
			if err == nil {
				entry.witness = witness
			}
			return err
		})
		if refusal == nil || ctx.Err() != nil {
			entry.proofsFirst = errors.Is(refusal, context.DeadlineExceeded)
			return refusal
		}
	}
	err := u.fromProofs(ctx, block, parent, entry, accept)
	if entry.proofsFirst = err == nil; err != nil {
		return fetch.NeitherWay(refusal, err)
	}
	u.notice.Do(func() {
		u.Log.Info("Making witnesses from eth_getProof, which takes hundreds of calls a block", "reason", refusal)
	})
	return nil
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
	return accept(witness)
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
