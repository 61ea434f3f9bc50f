package node

import (
	"sync"

	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
)

// host is the node as its network sees it.
type host struct{ *Node }

func (h host) Hello() protocol.Hello {
	return protocol.Hello{Role: h.config.Role, Terms: h.terms, Head: h.ledger.HeadRef()}
}

func (h host) Serve(peer *protocol.Peer) error {
	in := inboxes{h.follower, h.follower.NewInbox(peer), h.pool.NewInbox(peer)}
	defer in.blocks.Close()
	var readers sync.WaitGroup
	defer readers.Wait()
	readers.Go(func() { peer.Drop(in.blocks.Run(peer.Context())) })
	readers.Go(func() { peer.Drop(in.transactions.Run(peer.Context())) })
	readers.Go(func() { h.announce(peer) })
	h.follower.Wake()
	return peer.Run(in, h.server)
}

// announce keeps a peer told of our head, until the connection ends.
func (h host) announce(peer *protocol.Peer) {
	var told consensus.Ref
	for {
		changed := h.ledger.Changed()
		if head := h.ledger.HeadRef(); head != told {
			peer.SendHead(head)
			told = head
		}
		select {
		case <-changed:
		case <-peer.Context().Done():
			return
		}
	}
}

// inboxes take what one peer sends unasked.
type inboxes struct {
	follower     *follow.Follower
	blocks       *follow.Inbox
	transactions *pool.Inbox
}

func (in inboxes) OnHead()                                   { in.follower.Wake() }
func (in inboxes) OnBlock(block *protocol.Block)             { in.blocks.Put(block) }
func (in inboxes) OnTransactions(txs []protocol.Transaction) { in.transactions.Put(txs) }
