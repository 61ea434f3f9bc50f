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
package pool

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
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

	// Forward is nil on a devnet. On a real network, whose blocks are built
	// elsewhere, it takes the place of relaying: it passes a transaction on, and
	// returns the answer of the pool at the far end.
	Forward func(context.Context, *types.Transaction) error
	// OnAdded, if set, is told of each transaction that begins to wait, or waits
	// again. It must not block, nor call the pool.
	OnAdded func(*types.Transaction)
}

// Pool is safe for concurrent use.
type Pool struct {
	config Config
	store  *store.Store
	signer types.Signer

	mu       sync.Mutex
	set      set
	head     common.Hash   // the last that OnHead was told of
	reorgs   int           // how often blocks were abandoned
	dropped  []common.Hash // to be deleted from the store
	outgoing []outgoing
	wake     chan struct{}
}

// New returns a pool of the transactions that wait in the store.
func New(config Config) *Pool {
	p := &Pool{
		config: config,
		store:  config.Reader.Store,
		signer: types.LatestSigner(config.Rules),
		set:    newSet(),
		wake:   make(chan struct{}, 1),
	}
	p.OnHead(p.store.Head().Hash, store.Change{Returned: p.store.Waiting()})
	return p
}

func (p *Pool) onDevnet() bool { return p.config.Forward == nil }

// Submit takes a client's transaction. If it returns nil, the transaction is on
// the disk. If it returns an error other than "already known", no block and no
// peer gets the transaction from this call.
func (p *Pool) Submit(ctx context.Context, tx *types.Transaction) error {
	if tx.Type() == types.BlobTxType && !p.onDevnet() {
		return p.config.Forward(ctx, tx) // the pool at the far end keeps the blobs
	}
	e, err := p.newEntry(tx)
	if err != nil {
		return err
	}
	e.stored, e.saving = true, true
	if !p.onDevnet() {
		return p.forward(ctx, e)
	}
	arrival := p.config.Supply.Witness(ctx, tx)
	account, err := arrival.Sender(ctx, e.from)
	if err != nil {
		return err
	}
	verdict := p.admit(e, account)
	if verdict != nil && !errors.Is(verdict, txpool.ErrAlreadyKnown) {
		return verdict
	}
	arrival.Keep(ctx, e.from)
	if err := p.save(tx.Hash(), account); err != nil {
		return err
	}
	return verdict
}

// forward leaves the verdict to the far end, which knows the sender's other
// transactions. Once that has accepted, nothing here may refuse; so a transaction
// for which there is no room is not kept, and waits only there.
func (p *Pool) forward(ctx context.Context, e *entry) error {
	if err := p.config.Forward(ctx, e.tx); err != nil {
		return err
	}
	p.mu.Lock()
	if replaced := p.set.sameNonce(e); replaced != nil {
		p.drop(replaced)
	}
	if !p.set.full(e) {
		p.set.add(e)
	}
	p.mu.Unlock()
	return p.save(e.tx.Hash(), lookup.Account{})
}

// admit adds an entry that its sender's account allows.
func (p *Pool) admit(e *entry, account lookup.Account) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if known := p.set.byHash[e.tx.Hash()]; known != nil {
		// Even with no room to store it, it waits, and must not be called refused.
		if e.stored && !known.stored && !p.set.full(e) {
			p.set.markStored(known)
		}
		return txpool.ErrAlreadyKnown
	}
	if err := p.check(e, &account.StateAccount); err != nil {
		return err
	}
	replaced := p.set.sameNonce(e)
	if e.stored && p.set.full(e) && (replaced == nil || e.tx.Size() > replaced.tx.Size()) {
		return legacypool.ErrTxPoolOverflow
	}
	if replaced != nil {
		p.drop(replaced)
	}
	// Whoever answers for a relayed transaction will send it again, so any may go.
	for _, other := range p.set.byHash {
		if e.stored || !p.set.full(e) {
			break
		}
		if !other.stored {
			p.set.remove(other)
		}
	}
	p.set.add(e)
	if !e.saving {
		p.announce(e)
		p.queue(e, account)
	}
	return nil
}

// save writes a stored transaction to the disk, and only then lets builders and
// peers have it.
func (p *Pool) save(hash common.Hash, account lookup.Account) error {
	p.mu.Lock()
	e := p.set.byHash[hash]
	stored := e != nil && e.stored
	p.mu.Unlock()
	if !stored {
		return nil
	}
	if err := p.store.PutWaiting(e.tx); err != nil {
		return err // the node stops
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.set.byHash[hash] == nil:
		p.dropped = append(p.dropped, hash) // a block or a replacement was quicker than the disk
	case e.saving:
		e.saving = false
		p.announce(e)
		p.queue(e, account)
	}
	return nil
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
