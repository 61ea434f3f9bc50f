package pool

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// Gossip is the pool of a devnet, where every node checks each transaction and
// relays it to its peers. It is safe for concurrent use.
type Gossip struct {
	*Pool
	outboxes map[*protocol.Peer]*outbox // guarded by Pool.mu
}

// NewGossip returns a pool of the transactions that wait in the store.
func NewGossip(config Config) *Gossip {
	p := &Gossip{Pool: newPool(config), outboxes: make(map[*protocol.Peer]*outbox)}
	p.route = p
	return p
}

func (p *Gossip) submit(ctx context.Context, tx *types.Transaction) error {
	e, err := p.newEntry(tx)
	if err != nil {
		return err
	}
	e.stored, e.saving = true, true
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
	saved, err := p.save(tx.Hash())
	if err != nil {
		return err
	}
	if saved != nil {
		p.resend(ctx, saved, account)
	}
	return verdict
}

func (p *Gossip) resend(_ context.Context, e *entry, sender lookup.Account) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.queue(e, sender)
}

// admit adds an entry that its sender's account allows.
func (p *Gossip) admit(e *entry, account lookup.Account) error {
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
