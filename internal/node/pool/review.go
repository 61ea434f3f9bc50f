package pool

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/node/lookup"
)

const (
	reviewInterval  = 100 * time.Millisecond
	maxReviewDelay  = 30 * time.Second
	parallelLookups = 16 // accounts that are looked up at a time
)

// reviewDelay returns how long a transaction may wait before its next review.
func (p *Pool) reviewDelay(reviews int) time.Duration {
	first := time.Second + 3*p.config.BlockTime
	return max(first, min(first<<min(reviews, 5), maxReviewDelay))
}

// Review looks again at transactions that have waited long, until ctx ends. It
// drops those whose nonce has been used, or that have waited as long as
// go-ethereum lets one wait behind a gap, and relays the others once more.
func (p *Pool) Review(ctx context.Context) {
	tick := time.NewTicker(reviewInterval)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		senders, reorgs := p.overdue()
		var group errgroup.Group
		group.SetLimit(parallelLookups)
		for sender, txs := range senders {
			group.Go(func() error {
				account, err := p.config.Supply.Sender(ctx, sender, txs...)
				if err != nil {
					p.postpone(sender)
					return nil
				}
				for _, e := range p.review(sender, account, reorgs) {
					p.route.resend(ctx, e, account)
				}
				return nil
			})
		}
		_ = group.Wait()
		p.deleteDropped()
	}
}

func (p *Pool) overdue() (senders map[common.Address][]*types.Transaction, reorgs int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	senders = make(map[common.Address][]*types.Transaction)
	now := time.Now()
	for _, e := range p.set.byHash {
		if now.Sub(e.added) > legacypool.DefaultConfig.Lifetime {
			p.drop(e)
		} else if now.After(e.review) {
			senders[e.from] = append(senders[e.from], e.tx)
		}
	}
	return senders, p.reorgs
}

// review returns the sender's transactions that are to be sent again.
// reorgs is the count from before the account was read.
func (p *Pool) review(sender common.Address, account lookup.Account, reorgs int) (again []*entry) {
	p.mu.Lock()
	defer p.mu.Unlock()
	entries, now := p.set.bySender[sender], time.Now()
	for _, nonce := range slices.Sorted(maps.Keys(entries)) {
		switch e := entries[nonce]; {
		case nonce < account.Nonce:
			// After a reorganisation the account may be that of an abandoned block.
			if reorgs == p.reorgs {
				p.drop(e)
			}
		case now.After(e.review) && !e.saving:
			// Peers that have it may have lost it since. But where the review was
			// brought forward, it is for the sake of those who never had it.
			if !e.review.IsZero() {
				e.holders = nil
				e.reviews++
			}
			e.review = now.Add(p.reviewDelay(e.reviews))
			again = append(again, e)
		}
	}
	return again
}

func (p *Pool) postpone(sender common.Address) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.set.bySender[sender] {
		e.review = time.Now().Add(time.Second)
	}
}

func (p *Pool) deleteDropped() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dropped = slices.DeleteFunc(p.dropped, func(hash common.Hash) bool {
		e := p.set.byHash[hash]
		return e != nil && e.stored
	})
	if len(p.dropped) > 0 && p.store.DropWaiting(p.head, p.dropped...) {
		p.dropped = nil
	}
}
