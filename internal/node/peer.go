package node

import (
	"sync"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
)

// host is the node as its network sees it.
type host struct{ *Node }

func (h host) Hello() protocol.Hello {
	return protocol.Hello{
		Role: h.config.Role, Terms: h.terms, Head: h.ledger.HeadRef(),
		Forks: genesis.Forks(h.config.Genesis.Ethereum.Config), Milestones: h.milestones(),
	}
}

func (h host) milestones() protocol.Milestones {
	m := protocol.Milestones{Origin: h.ledger.Origin()}
	if safe, known := h.ledger.Safe(); known {
		m.Safe = safe
	}
	if finalized, known := h.ledger.Finalized(); known {
		m.Finalized = finalized
	}
	return m
}

func (h host) Serve(peer *protocol.Peer) error {
	var announcing sync.WaitGroup
	defer announcing.Wait()
	announcing.Go(func() { h.announce(peer) })
	return h.kind.serve(peer)
}

// announce keeps a peer told of our head and milestones, until the connection ends.
func (h host) announce(peer *protocol.Peer) {
	var toldMilestones protocol.Milestones
	for {
		changed := h.ledger.Changed()
		if milestones := h.milestones(); milestones != toldMilestones {
			peer.SendMilestones(milestones)
			toldMilestones = milestones
		}
		peer.Announce(h.ledger.HeadRef)
		select {
		case <-changed:
		case <-peer.Context().Done():
			return
		}
	}
}
