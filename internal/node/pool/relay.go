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
	// relayBytes is the most that is relayed in one interval, so that a whole
	// pool does not overrun a peer that has just connected.
	relayBytes = 256 << 10
)

type outgoing struct {
	*entry
	account lookup.Account
}

// queue needs p.mu.
func (p *Gossip) queue(e *entry, account lookup.Account) {
	queue := &p.relayed
	if e.stored {
		queue = &p.own
	}
	if len(*queue) < 2*maxTransactions {
		*queue = append(*queue, outgoing{e, account})
	}
	p.wakeRelay()
}

func (p *Gossip) wakeRelay() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// Relay sends queued transactions to the peers that may lack them, until ctx ends.
func (p *Gossip) Relay(ctx context.Context) {
	for {
		select {
		case <-p.wake:
		case <-ctx.Done():
			return
		}
		network := p.config.Reader.Network
		messages, bytes := p.takeOutgoing(network.All(), network.GossipBytes(relayInterval, relayBytes))
		for peer, txs := range messages {
			peer.SendTransactions(txs)
		}
		network.AwaitGossip(ctx, bytes, relayInterval)
	}
}

// takeOutgoing stops once a peer's messages may have reached the limit. It returns that bound on their size.
func (p *Gossip) takeOutgoing(peers []*protocol.Peer, limit int) (messages map[*protocol.Peer][]protocol.Transaction, bytes int) {
	messages = make(map[*protocol.Peer][]protocol.Transaction)
	for bytes < limit {
		out, lacking := p.nextOutgoing(peers)
		if len(lacking) == 0 {
			return messages, bytes
		}
		encoded, err := out.tx.MarshalBinary()
		if err != nil {
			continue
		}
		bare := protocol.Transaction{Encoded: encoded, Block: out.account.Block}
		proven := protocol.Transaction{Encoded: encoded, Block: out.account.Block, Proof: out.account.Proof}
		witnessed := sync.OnceValues(func() (tx protocol.Transaction, kept bool) {
			tx.Encoded = encoded
			tx.Block, tx.Witness, kept = p.config.Supply.Outgoing(out.tx.Hash())
			return tx, kept
		})
		largest := 0
		for _, peer := range lacking {
			// A stateless peer builds nothing, and checks only the sender's account.
			tx, needs := bare, peer.Role().Needs()
			if needs == protocol.Full || needs == protocol.Stripped && !out.account.Cached {
				tx = proven
			}
			if needs == protocol.Stripped && peer.Version() != protocol.Version1 {
				if better, kept := witnessed(); kept {
					tx = better
				}
			}
			messages[peer], largest = append(messages[peer], tx), max(largest, size(tx))
		}
		bytes += largest
	}
	p.wakeRelay()
	return messages, bytes
}

// nextOutgoing takes a transaction off the queue, and returns those of the peers
// that may lack it. There are none only if the queue is empty.
func (p *Gossip) nextOutgoing(peers []*protocol.Peer) (out outgoing, lacking []*protocol.Peer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(lacking) == 0 && len(p.own)+len(p.relayed) > 0 {
		queue := &p.own
		if len(p.own) == 0 {
			queue = &p.relayed
		}
		out, (*queue)[0] = (*queue)[0], outgoing{}
		*queue = (*queue)[1:]
		if p.set.byHash[out.tx.Hash()] == out.entry {
			lacking = slices.DeleteFunc(slices.Clone(peers), func(peer *protocol.Peer) bool { return slices.Contains(out.holders, peer) })
			out.holders = append(out.holders, lacking...)
		}
	}
	return out, lacking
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
