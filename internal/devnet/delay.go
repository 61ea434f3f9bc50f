package devnet

import (
	"time"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/report"
)

// Delay describes the seconds from blocks' sealing to a node's verdict on them. A
// producer's own blocks are left out. With no Blocks the rest is zero.
type Delay struct {
	Blocks int `json:"blocks"`
	report.Tail
}

func delayOf(seconds report.Spread) Delay { return Delay{seconds.Len(), seconds.Tail()} }

// RoleDelay is the Delay of all nodes of a role together.
type RoleDelay struct {
	Role protocol.Role `json:"role"`
	Delay
}

// A period is a stretch of the run over which delays are counted.
type period int

const (
	wholeRun period = iota
	lately          // since the screen's last line of delays
	periods
)

// countDelay rounds to three digits, so that the counts stay few however long the run.
func (m *member) countDelay(delay time.Duration) {
	unit := time.Microsecond
	for delay >= 1000*unit {
		unit *= 10
	}
	for p := range m.delays {
		m.delays[p].Add(float64(delay.Round(unit))/float64(time.Second), 1) // unlike Seconds, this keeps to three digits
	}
}

// delaysByRole leaves out roles that have validated no block of another node. It needs n.mu.
func (n *Network) delaysByRole(p period) []RoleDelay {
	delays := []RoleDelay{}
	for _, role := range []protocol.Role{protocol.Producer, protocol.Provider, protocol.Shallow, protocol.Stateless} {
		var all report.Spread
		for _, m := range n.members {
			if m.kind.role() == role {
				for delay, count := range m.delays[p] {
					all.Add(delay, count)
				}
			}
		}
		if len(all) > 0 {
			delays = append(delays, RoleDelay{role, delayOf(all)})
		}
	}
	return delays
}
