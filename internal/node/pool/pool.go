// Package pool holds the transactions that wait for a block, and relays them.
// It is the only pool of a node: producers of either kind build from it.
//
// A transaction is of one of two kinds. A stored one came from a client, or back
// from an abandoned block, and the node answers for it: it is on the disk, leaves
// only in the write that puts it on the chain, and is relayed again and again
// until then. A relayed one came from a peer, who answers for it, so it is only
// in memory and may be forgotten.
//
//	client ──► rules ──► disk ──► stored ──┐             ┌──► peers
//	                                ▲      ├──► review ──┤
//	peer ────► rules ──► relayed ───│──────┘             └──► dropped: nonce used
//	                        abandoned block
//
// On a real network there are only stored ones, and they go to an upstream.
package pool

import (
	"context"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/node/supply"
)

// Config is what a pool works with.
type Config struct {
	Rules     *params.ChainConfig
	BlockTime time.Duration
	Reader    *lookup.Reader
	Supply    *supply.Supply // has the transactions' witnesses
	// AsMined admits what a real chain's blocks have and its pools refuse: transactions
	// without a tip, and blob transactions without their blobs.
	AsMined bool

	// OnAdded, if set, is told of each transaction that begins to wait, or waits
	// again. It must not block, nor call the pool.
	OnAdded func(*types.Transaction)
}

// route is how a pool's transactions get to whoever builds blocks: by Gossip, or
// by forwarding.
type route interface {
	// submit is Pool.Submit.
	submit(context.Context, *types.Transaction) error
	// resend passes on once more a transaction that has waited long.
	resend(ctx context.Context, e *entry, sender lookup.Account)
}

// Pool is safe for concurrent use.
type Pool struct {
	config Config
	store  *store.Store
	signer types.Signer
	route  route

	mu      sync.Mutex
	set     set
	head    common.Hash   // the last that OnHead was told of
	reorgs  int           // how often blocks were abandoned
	dropped []common.Hash // to be deleted from the store
}

// newPool returns a pool of the transactions that wait in the store, with no route yet.
func newPool(config Config) *Pool {
	p := &Pool{
		config: config,
		store:  config.Reader.Store,
		signer: types.LatestSigner(config.Rules),
		set:    newSet(),
	}
	p.OnHead(p.store.Head().Hash, store.Change{Returned: p.store.Waiting()})
	return p
}

// Submit takes a client's transaction. If it returns nil, the transaction is on
// the disk. If it returns an error other than "already known", no block and no
// peer gets the transaction from this call.
func (p *Pool) Submit(ctx context.Context, tx *types.Transaction) error {
	return p.route.submit(ctx, tx)
}

// save writes a stored transaction to the disk, and only then lets builders have
// it. It returns its entry if it has begun to wait just now.
func (p *Pool) save(hash common.Hash) (*entry, error) {
	p.mu.Lock()
	e := p.set.byHash[hash]
	stored := e != nil && e.stored
	p.mu.Unlock()
	if !stored {
		return nil, nil
	}
	if err := p.store.PutWaiting(e.tx); err != nil {
		return nil, err // the node stops
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.set.byHash[hash] == nil:
		p.dropped = append(p.dropped, hash) // a block or a replacement was quicker than the disk
	case e.saving:
		e.saving = false
		p.announce(e)
		return e, nil
	}
	return nil, nil
}

func (p *Pool) announce(e *entry) {
	if p.config.OnAdded != nil {
		p.config.OnAdded(e.tx)
	}
}

// drop needs p.mu.
func (p *Pool) drop(e *entry) {
	p.set.remove(e)
	if e.stored {
		p.dropped = append(p.dropped, e.tx.Hash())
	}
}

// OnHead follows a change of head that the store has made.
func (p *Pool) OnHead(head common.Hash, change store.Change) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.head = head
	if change.Abandoned > 0 {
		p.reorgs++
	}
	for _, tx := range change.Included {
		if e := p.set.byHash[tx.Hash()]; e != nil {
			p.set.remove(e)
		}
	}
	for _, tx := range change.Returned {
		p.restore(tx)
	}
}

// restore adds a transaction that is on the disk, whatever the limits, to be
// reviewed at once.
func (p *Pool) restore(tx *types.Transaction) {
	e, err := p.newEntry(tx)
	if err != nil {
		p.dropped = append(p.dropped, tx.Hash())
		return
	}
	e.stored, e.review = true, time.Time{}
	if other := p.set.sameNonce(e); other != nil {
		if outbids(other.tx, tx) {
			p.dropped = append(p.dropped, tx.Hash())
			return
		}
		p.drop(other)
	}
	p.set.add(e)
	p.announce(e)
}
