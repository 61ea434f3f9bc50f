// Package pool holds the transactions that wait for a block, and relays them.
//
// A transaction that the node has acknowledged is on its disk. It leaves only in
// the same write that puts it on the chain, comes back if its block is
// abandoned, and is relayed again and again until then.
package pool

import (
	"cmp"
	"context"
	"errors"
	"math/big"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/store"
)

const maxTransactionBytes = 128 << 10

// Builder is a producer's block builder.
type Builder interface {
	// Offer returns an error, or nil, for each transaction.
	Offer(txs []*types.Transaction, wait bool) []error
}

// Config is what a pool works with.
type Config struct {
	Rules     *params.ChainConfig
	BlockTime time.Duration
	Reader    *lookup.Reader
	Builder   Builder // nil unless the node is a producer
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
	waiting := p.store.Waiting()
	p.OnHead(p.store.Head().Hash, store.Change{Returned: waiting})
	if config.Builder != nil && len(waiting) > 0 {
		// So that the first client already finds them, and its pending nonce.
		slices.SortFunc(waiting, func(a, b *types.Transaction) int { return cmp.Compare(a.Nonce(), b.Nonce()) })
		config.Builder.Offer(waiting, true)
	}
	return p
}

// Len returns the number of waiting transactions.
func (p *Pool) Len() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.set.byHash)
}

// Get returns a waiting transaction, or nil.
func (p *Pool) Get(hash common.Hash) *types.Transaction {
	p.mu.Lock()
	defer p.mu.Unlock()
	if e := p.set.byHash[hash]; e != nil {
		return e.tx
	}
	return nil
}

// NextNonce returns the first nonce, from next up, that no waiting transaction
// of the account has.
func (p *Pool) NextNonce(account common.Address, next uint64) uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.set.bySender[account][next] != nil {
		next++
	}
	return next
}

// Submit takes a client's transaction. If it returns nil or "already known",
// the transaction is on the disk.
func (p *Pool) Submit(ctx context.Context, tx *types.Transaction) error {
	e, err := p.newEntry(tx)
	if err != nil {
		return err
	}
	e.stored = true
	account, err := p.config.Reader.Account(ctx, e.from)
	if err != nil {
		return err
	}
	if p.config.Builder != nil {
		if err := p.config.Builder.Offer([]*types.Transaction{tx}, true)[0]; err != nil && !errors.Is(err, txpool.ErrAlreadyKnown) {
			return err
		}
	}
	verdict := p.admit(e, account)
	if verdict != nil && !errors.Is(verdict, txpool.ErrAlreadyKnown) {
		return verdict
	}
	if err := p.store.PutWaiting(tx); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.set.byHash[tx.Hash()] == nil {
		p.dropped = append(p.dropped, tx.Hash()) // a block was quicker than the disk
	}
	return verdict
}

// newEntry applies the rules that need no state.
func (p *Pool) newEntry(tx *types.Transaction) (*entry, error) {
	err := txpool.ValidateTransaction(tx, p.config.Reader.Ledger.Head().Header(), p.signer, &txpool.ValidationOptions{
		Config: p.config.Rules,
		// Not blob transactions: nothing here would keep their blobs available.
		Accept:  1<<types.LegacyTxType | 1<<types.AccessListTxType | 1<<types.DynamicFeeTxType | 1<<types.SetCodeTxType,
		MaxSize: maxTransactionBytes,
		MinTip:  new(big.Int).SetUint64(legacypool.DefaultConfig.PriceLimit),
	})
	if err != nil {
		return nil, err
	}
	from, err := types.Sender(p.signer, tx)
	now := time.Now()
	return &entry{tx: tx, from: from, added: now, review: now.Add(p.patience(0))}, err
}

// admit adds an entry that its sender's account allows, and queues it for relay.
func (p *Pool) admit(e *entry, account lookup.Account) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if known := p.set.byHash[e.tx.Hash()]; known != nil {
		if e.stored && !known.stored {
			if p.set.full(e) {
				return legacypool.ErrTxPoolOverflow
			}
			p.set.markStored(known)
		}
		return txpool.ErrAlreadyKnown
	}
	if err := p.set.check(e, &account.StateAccount); err != nil {
		return err
	}
	rival := p.set.rival(e)
	if e.stored && p.set.full(e) && (rival == nil || e.tx.Size() > rival.tx.Size()) {
		return legacypool.ErrTxPoolOverflow
	}
	if rival != nil {
		p.drop(rival)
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
	p.queue(e, account)
	return nil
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

// restore adds a stored transaction, whatever the limits, to be reviewed at once.
func (p *Pool) restore(tx *types.Transaction) {
	e, err := p.newEntry(tx)
	if err != nil {
		p.dropped = append(p.dropped, tx.Hash())
		return
	}
	e.stored, e.review = true, time.Time{}
	if rival := p.set.rival(e); rival != nil {
		if outbids(rival.tx, tx) {
			p.dropped = append(p.dropped, tx.Hash())
			return
		}
		p.drop(rival)
	}
	p.set.add(e)
}
