package pool

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	// relayInterval gathers transactions into fewer messages.
	relayInterval = 25 * time.Millisecond
	// relayBytes is the most that is relayed in one interval, so that a whole
	// pool does not overrun a peer that has just connected.
	relayBytes = 256 << 10

	inboxMessages = 64
	inboxBytes    = 2 * protocol.MaxTransactionsBytes
)

type outgoing struct {
	*entry
	account lookup.Account
}

// queue needs p.mu.
func (p *Pool) queue(e *entry, account lookup.Account) {
	if len(p.outgoing) < 2*maxTransactions {
		p.outgoing = append(p.outgoing, outgoing{e, account})
	}
	p.wakeRelay()
}

func (p *Pool) wakeRelay() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Relay sends queued transactions to the peers that may lack them, until ctx ends.
func (p *Pool) Relay(ctx context.Context) {
	for {
		select {
		case <-p.wake:
		case <-ctx.Done():
			return
		}
		for peer, txs := range p.takeOutgoing() {
			peer.SendTransactions(txs)
		}
		select {
		case <-time.After(relayInterval):
		case <-ctx.Done():
			return
		}
	}
}

func (p *Pool) takeOutgoing() map[*protocol.Peer][]protocol.Transaction {
	peers := p.config.Reader.Network.All()
	messages := make(map[*protocol.Peer][]protocol.Transaction)
	p.mu.Lock()
	defer p.mu.Unlock()
	taken := 0
	for bytes := 0; taken < len(p.outgoing) && bytes < relayBytes; taken++ {
		out := p.outgoing[taken]
		encoded, err := out.tx.MarshalBinary()
		if err != nil || p.set.byHash[out.tx.Hash()] != out.entry {
			continue
		}
		bytes += size(protocol.Transaction{Encoded: encoded, Proof: out.account.Proof})
		for _, peer := range peers {
			if slices.Contains(out.holders, peer) {
				continue
			}
			out.holders = append(out.holders, peer)
			tx := protocol.Transaction{Encoded: encoded, Block: out.account.Block}
			if peer.Role() == protocol.Stateless || peer.Role() == protocol.Shallow && !out.account.Cached {
				tx.Proof = out.account.Proof
			}
			messages[peer] = append(messages[peer], tx)
		}
	}
	if p.outgoing = slices.Delete(p.outgoing, 0, taken); len(p.outgoing) > 0 {
		p.wakeRelay()
	}
	return messages
}

// size counts the memory of a transaction as it was decoded.
func size(txs ...protocol.Transaction) (bytes int) {
	const sliceHeader = 24
	for _, tx := range txs {
		bytes += len(tx.Encoded)
		for _, node := range tx.Proof {
			bytes += sliceHeader + len(node)
		}
	}
	return bytes
}

// Inbox holds the transactions that one peer has relayed.
type Inbox struct {
	pool    *Pool
	peer    *protocol.Peer
	arrived chan []protocol.Transaction
	bytes   atomic.Int64
}

// NewInbox returns the inbox of a peer that has just connected, and has all
// waiting transactions sent to that peer.
func (p *Pool) NewInbox(peer *protocol.Peer) *Inbox {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.set.byHash {
		e.review, e.reviews = time.Time{}, 0
		// A peer that has left would keep its queue of messages alive from here.
		e.holders = slices.DeleteFunc(e.holders, func(holder *protocol.Peer) bool { return holder.Context().Err() != nil })
	}
	return &Inbox{pool: p, peer: peer, arrived: make(chan []protocol.Transaction, inboxMessages)}
}

// Put takes a message, or drops it: it will be sent again. It does not wait.
func (in *Inbox) Put(txs []protocol.Transaction) {
	bytes := int64(size(txs...))
	if in.bytes.Add(bytes) <= inboxBytes {
		select {
		case in.arrived <- txs:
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
		case txs := <-in.arrived:
			for _, tx := range txs {
				// Other errors are no faults: the peer's head may differ from ours.
				if err := in.receive(ctx, tx); protocol.IsFault(err) {
					return err
				}
			}
			in.bytes.Add(-int64(size(txs...)))
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (in *Inbox) receive(ctx context.Context, relayed protocol.Transaction) error {
	p, hash := in.pool, crypto.Keccak256Hash(relayed.Encoded)
	if p.noteHolder(hash, in.peer) {
		return nil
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
	account, err := p.config.Reader.Proven(ctx, e.from, relayed.Block, relayed.Proof)
	if err != nil {
		return err
	}
	if err := p.admit(e, account); err != nil {
		return err
	}
	p.offer(tx)
	return nil
}

// noteHolder reports whether a transaction is known.
func (p *Pool) noteHolder(hash common.Hash, peer *protocol.Peer) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.set.byHash[hash]
	if e != nil && !slices.Contains(e.holders, peer) {
		e.holders = append(e.holders, peer)
	}
	return e != nil
}

// offer ignores refusals: a review will offer the transactions again.
func (p *Pool) offer(txs ...*types.Transaction) {
	if p.config.Builder != nil && len(txs) > 0 {
		p.config.Builder.Offer(txs, false)
	}
}
