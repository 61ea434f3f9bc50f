package pool

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

const (
	// relayInterval gathers transactions into fewer messages.
	relayInterval = 25 * time.Millisecond
	// relayBytes is the most that a peer is sent in one interval, so that a whole
	// pool does not overrun one that has just connected.
	relayBytes = 256 << 10
)

// outgoing is a transaction on its way to all peers.
type outgoing struct {
	*entry
	account lookup.Account
	// witnessed returns its witness, made once, for the first peer that needs it.
	witnessed func() (tx protocol.Transaction, kept bool)
}

// outbox holds the transactions that one peer may lack. Each peer has its own, so that
// one with a slow link holds up no other. Pool.mu guards it.
type outbox struct {
	// Those that the node answers for go first, since the peer may have no other way to them.
	own, relayed []*outgoing
	wake         chan struct{}
}

// queue needs p.mu.
func (p *Gossip) queue(e *entry, account lookup.Account) {
	out := &outgoing{e, account, sync.OnceValues(func() (tx protocol.Transaction, kept bool) {
		tx.Block, tx.Witness, kept = p.config.Supply.Outgoing(e.tx.Hash())
		return tx, kept
	})}
	for _, box := range p.outboxes {
		queue := &box.relayed
		if e.stored {
			queue = &box.own
		}
		for len(*queue) > 0 && !p.waits((*queue)[0]) {
			pop(queue)
		}
		if len(*queue) < 2*maxTransactions {
			*queue = append(*queue, out)
		}
		box.rouse()
	}
}

func (p *Gossip) waits(out *outgoing) bool { return p.set.byHash[out.tx.Hash()] == out.entry }

func pop(queue *[]*outgoing) (out *outgoing) {
	out, (*queue)[0] = (*queue)[0], nil
	*queue = (*queue)[1:]
	return out
}

func (box *outbox) rouse() {
	select {
	case box.wake <- struct{}{}:
	default:
	}
}

// Relay sends the inbox's peer the transactions that it may lack, until ctx ends.
func (in *Inbox) Relay(ctx context.Context) {
	p, peer := in.pool, in.peer
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.outboxes, peer)
	}()
	network, ledger := p.config.Reader.Network, p.config.Reader.Ledger
	behind := func() bool { return ledger.HeadRef().Better(peer.Head()) }
	for {
		select {
		case <-in.outbox.wake:
		case <-ctx.Done():
			return
		}
		network.YieldToBlocks(ctx, behind)
		txs := p.take(peer, in.outbox, network.GossipBytes(relayInterval, relayBytes))
		peer.SendTransactions(txs)
		select {
		case <-time.After(max(relayInterval, network.GossipTime(size(txs...)))):
		case <-ctx.Done():
			return
		}
	}
}

// take empties an outbox, until the transactions have reached a size.
func (p *Gossip) take(peer *protocol.Peer, box *outbox, limit int) (txs []protocol.Transaction) {
	for bytes := 0; bytes < limit; {
		out := p.next(peer, box)
		if out == nil {
			return txs
		}
		if tx, err := out.formFor(peer); err == nil {
			txs, bytes = append(txs, tx), bytes+size(tx)
		}
	}
	box.rouse()
	return txs
}

// next takes the first transaction that still waits and that the peer may lack, or returns nil.
func (p *Gossip) next(peer *protocol.Peer, box *outbox) *outgoing {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, queue := range []*[]*outgoing{&box.own, &box.relayed} {
		for len(*queue) > 0 {
			if out := pop(queue); p.waits(out) && !slices.Contains(out.holders, peer) {
				out.holders = append(out.holders, peer)
				return out
			}
		}
	}
	return nil
}

// formFor returns the transaction with the state that a peer needs. A stateless one builds
// nothing, and checks only the sender's account.
func (out *outgoing) formFor(peer *protocol.Peer) (tx protocol.Transaction, err error) {
	needs := peer.Role().Needs()
	tx.Block = out.account.Block
	if needs == protocol.Full || needs == protocol.Stripped && !out.account.Cached {
		tx.Proof = out.account.Proof
	}
	if needs == protocol.Stripped && peer.Version() != protocol.Version1 {
		if better, kept := out.witnessed(); kept {
			tx = better
		}
	}
	tx.Encoded, err = out.tx.MarshalBinary()
	return tx, err
}

// size counts the memory of a transaction as it was decoded.
func size(txs ...protocol.Transaction) (bytes int) {
	const sliceHeader = 24
	for _, tx := range txs {
		bytes += len(tx.Encoded) + len(tx.Witness)
		for _, node := range tx.Proof {
			bytes += sliceHeader + len(node)
		}
	}
	return bytes
}
