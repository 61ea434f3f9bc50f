package devnet

import (
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/status"
)

// notableReorg is the depth from which a reorganisation is more than a lost race.
const notableReorg = 4

// observe takes in what a node reports.
func (n *Network) observe(m *member, event control.Event) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if event.Ready != nil {
		m.head = status.Head{} // the last run's may not have reached the disk
	}
	if event.Block != nil {
		n.observeBlock(m, event.Block)
	}
	if event.Sent {
		n.sent++
	}
	if event.Supply != nil {
		n.supply = n.supply.Plus(*event.Supply)
	}
	if event.NoProvider != nil {
		if m.noProvider = *event.NoProvider; m.noProvider {
			n.note("%s has no provider in reach", m.name)
		} else {
			n.note("%s has a provider again", m.name)
		}
	}
	if event.Notice != "" {
		n.note("%s %s", m.name, event.Notice)
	}
	if head := event.Head; head != nil {
		m.head = *head
		if head.Abandoned > 0 {
			m.totals.Reorgs++
		}
		if head.Abandoned >= notableReorg {
			n.note("%s abandoned %d blocks for a better chain", m.name, head.Abandoned)
		}
	}
}

// observeBlock needs n.mu.
func (n *Network) observeBlock(m *member, b *status.Block) {
	m.totals.Blocks++
	m.totals.Accesses += b.Accesses
	m.totals.Hits += b.Hits
	m.totals.WitnessBytes += b.WitnessBytes
	m.totals.WireBytes += b.WireBytes
	m.totals.ValidationSeconds += b.ValidationSeconds
	produced, rival := n.tree.record(m, b)
	if produced == nil {
		return
	}
	if n.screen.wantsDelays() {
		n.screen.delays(n.delaysByRole(lately))
		for _, m := range n.members {
			m.delays[lately] = nil
		}
	}
	laggards, shallow := n.laggards()
	n.screen.block(produced, rival, n.tree.forks.Forks, laggards, !shallow)
}
