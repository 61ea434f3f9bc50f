package pool

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
	"golang.org/x/sync/errgroup"
)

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

// bySender returns each sender's accepted transactions, in order of nonce.
func (p *Pool) bySender() map[common.Address][]*types.Transaction {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := make(map[common.Address][]*types.Transaction, len(p.set.bySender))
	for sender, entries := range p.set.bySender {
		for _, nonce := range slices.Sorted(maps.Keys(entries)) {
			if e := entries[nonce]; !e.saving {
				all[sender] = append(all[sender], e.tx)
			}
		}
	}
	return all
}

// Pending returns what a block may be built from, in the form that go-ethereum
// orders by fee: each sender's transactions, in order of nonce. Which of the
// nonces are used, or behind a gap, the builder finds out by trying.
func (p *Pool) Pending() map[common.Address][]*txpool.LazyTransaction {
	pending := make(map[common.Address][]*txpool.LazyTransaction)
	for sender, txs := range p.bySender() {
		for _, tx := range txs {
			pending[sender] = append(pending[sender], &txpool.LazyTransaction{
				Hash: tx.Hash(), Tx: tx, Time: tx.Time(), Gas: tx.Gas(),
				GasFeeCap: uint256.MustFromBig(tx.GasFeeCap()), GasTipCap: uint256.MustFromBig(tx.GasTipCap()),
			})
		}
	}
	return pending
}

// Content returns each sender's transactions in order of nonce, as txpool_content
// divides them: those that follow the account's nonce without a gap are pending,
// and the rest are queued. So are all of a sender whose account cannot be read.
func (p *Pool) Content(ctx context.Context) (pending, queued map[common.Address][]*types.Transaction) {
	pending, queued = make(map[common.Address][]*types.Transaction), make(map[common.Address][]*types.Transaction)
	var (
		mu      sync.Mutex
		lookups errgroup.Group
	)
	lookups.SetLimit(parallelLookups)
	for sender, txs := range p.bySender() {
		lookups.Go(func() error {
			ready := 0
			if account, err := p.config.Reader.Account(ctx, sender); err == nil {
				txs = slices.DeleteFunc(txs, func(tx *types.Transaction) bool { return tx.Nonce() < account.Nonce })
				for ready < len(txs) && txs[ready].Nonce() == account.Nonce+uint64(ready) {
					ready++
				}
			}
			mu.Lock()
			defer mu.Unlock()
			if ready > 0 {
				pending[sender] = txs[:ready:ready]
			}
			if ready < len(txs) {
				queued[sender] = txs[ready:]
			}
			return nil
		})
	}
	_ = lookups.Wait()
	return pending, queued
}
