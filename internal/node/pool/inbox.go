package pool

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"golang.org/x/time/rate"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/supply"
)

const (
	inboxMessages = 1024
	inboxBytes    = 4 * protocol.MaxTransactionsBytes

	// Verifying a witness takes a run that nobody pays for, so each peer has an
	// allowance of gas. Past it, its transactions are admitted without their witnesses.
	gasPerSecond = 60_000_000
	gasAtOnce    = 4 * gasPerSecond
)

// Inbox holds the transactions that one peer has relayed.
type Inbox struct {
	pool    *Gossip
	peer    *protocol.Peer
	arrived chan message
	bytes   atomic.Int64
	gas     *rate.Limiter
	outbox  *outbox // what goes the other way
}

type message struct {
	txs []protocol.Transaction
	at  time.Time
}

// NewInbox returns the inbox of a peer that has just connected, and has all
// waiting transactions sent to that peer. Run and Relay must be called.
func (p *Gossip) NewInbox(peer *protocol.Peer) *Inbox {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.set.byHash {
		e.review, e.reviews = time.Time{}, 0
		// A peer that has left would keep its queue of messages alive from here.
		e.holders = slices.DeleteFunc(e.holders, func(holder *protocol.Peer) bool { return holder.Context().Err() != nil })
	}
	box := &outbox{wake: make(chan struct{}, 1)}
	p.outboxes[peer] = box
	return &Inbox{pool: p, peer: peer, outbox: box, arrived: make(chan message, inboxMessages), gas: rate.NewLimiter(gasPerSecond, gasAtOnce)}
}

// Put takes a message, or drops it: it will be sent again. It does not wait.
func (in *Inbox) Put(txs []protocol.Transaction) {
	bytes := int64(size(txs...))
	if in.bytes.Add(bytes) <= inboxBytes {
		select {
		case in.arrived <- message{txs, time.Now()}:
			return
		default:
		}
	}
	in.bytes.Add(-bytes)
}

// Run admits the transactions that pass the checks. It returns when ctx ends,
// or with the peer's fault.
func (in *Inbox) Run(ctx context.Context) error {
	for {
		select {
		case m := <-in.arrived:
			for _, tx := range m.txs {
				// Other errors are no faults: the peer's head may differ from ours.
				if err := in.receive(ctx, tx, m.at); protocol.IsFault(err) {
					return err
				}
			}
			in.bytes.Add(-int64(size(m.txs...)))
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (in *Inbox) receive(ctx context.Context, relayed protocol.Transaction, at time.Time) error {
	p, hash := in.pool, crypto.Keccak256Hash(relayed.Encoded)
	if known := p.noteHolder(hash, in.peer); known != nil {
		// Whoever was first with a useless witness must not shut out a good one.
		if len(relayed.Witness) == 0 || !p.config.Supply.Wants(hash) {
			return nil
		}
		arrival, err := p.config.Supply.Receive(ctx, known.tx, relayed, at)
		if err == nil {
			in.keep(ctx, known, arrival)
		}
		return err
	}
	if _, included := p.store.TransactionBlock(hash); included {
		return nil
	}
	tx := new(types.Transaction)
	if err := tx.UnmarshalBinary(relayed.Encoded); err != nil {
		return protocol.Faultf("a malformed transaction: %w", err)
	}
	e, err := p.newEntry(tx)
	if err != nil {
		return err
	}
	e.holders = []*protocol.Peer{in.peer}
	arrival, err := p.config.Supply.Receive(ctx, tx, relayed, at)
	if err != nil {
		return err
	}
	account, err := arrival.Sender(ctx, e.from)
	if err != nil {
		return err
	}
	// The witness is kept before builders and peers see the transaction, but only
	// for one that passes the rules.
	p.mu.Lock()
	err = p.check(e, &account.StateAccount)
	p.mu.Unlock()
	if err == nil {
		in.keep(ctx, e, arrival)
	}
	return p.admit(e, account)
}

func (in *Inbox) keep(ctx context.Context, e *entry, arrival *supply.Arrival) {
	if !arrival.Runs() || in.gas.AllowN(time.Now(), int(min(e.tx.Gas(), gasAtOnce))) {
		arrival.Keep(ctx, e.from)
	}
}

// noteHolder returns the entry of a transaction that is known.
func (p *Gossip) noteHolder(hash common.Hash, peer *protocol.Peer) *entry {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.set.byHash[hash]
	if e != nil && !slices.Contains(e.holders, peer) {
		e.holders = append(e.holders, peer)
	}
	return e
}
