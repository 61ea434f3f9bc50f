package devnet

import (
	"maps"
	"slices"
	"time"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// Delay describes the seconds from blocks' sealing to a node's verdict on them. A
// producer's own blocks are left out. With no Blocks the rest is zero.
type Delay struct {
	Blocks int     `json:"blocks"`
	P50    float64 `json:"p50"`
	P99    float64 `json:"p99"`
	Max    float64 `json:"max"`
}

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

// spread counts how often each delay was seen. Delays are rounded to three digits, so
// it stays small however long the run.
type spread map[time.Duration]int

func (m *member) countDelay(delay time.Duration) {
	unit := time.Microsecond
	for delay >= 1000*unit {
		unit *= 10
	}
	for p := range m.delays {
		if m.delays[p] == nil {
			m.delays[p] = make(spread)
		}
		m.delays[p][delay.Round(unit)]++
	}
}

// summary takes percentiles by nearest rank: each is a delay that was seen.
func (s spread) summary() (d Delay) {
	for _, count := range s {
		d.Blocks += count
	}
	below := 0
	for _, delay := range slices.Sorted(maps.Keys(s)) {
		seconds := float64(delay) / float64(time.Second) // unlike Seconds, this keeps to three digits
		if 100*below < 50*d.Blocks {
			d.P50 = seconds
		}
		if 100*below < 99*d.Blocks {
			d.P99 = seconds
		}
		d.Max, below = seconds, below+s[delay]
	}
	return d
}

// delaysByRole leaves out roles that have validated no block of another node. It needs n.mu.
func (n *Network) delaysByRole(p period) []RoleDelay {
	delays := []RoleDelay{}
	for _, role := range []protocol.Role{protocol.Producer, protocol.Provider, protocol.Shallow, protocol.Stateless} {
		all := make(spread)
		for _, m := range n.members {
			if m.kind.role() == role {
				for delay, count := range m.delays[p] {
					all[delay] += count
				}
			}
		}
		if len(all) > 0 {
			delays = append(delays, RoleDelay{role, all.summary()})
		}
	}
	return delays
}
