package devnet

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/shallownode/shallownode/internal/report"
)

const (
	minBandwidth = 100_000
	maxBandwidth = 100_000_000_000
	// maxLatency leaves a client's request, which has 5 seconds, time for two round trips.
	maxLatency = time.Second
)

// Links describes how the nodes are connected. Its zero value connects all to all, with no limit.
type Links struct {
	Bandwidth uint64 // bits a second that a node sends, and as many that it receives
	Latency   time.Duration
	Degree    int // peers of a node
}

func (l Links) String() string {
	var parts []string
	if l.Bandwidth > 0 {
		parts = append(parts, humanize.SI(float64(l.Bandwidth), "bit/s")+" up and down")
	}
	if l.Latency > 0 {
		parts = append(parts, fmt.Sprintf("%v one way", l.Latency))
	}
	if l.Degree > 0 {
		parts = append(parts, report.CountOf(l.Degree, "peer")+" a node")
	}
	return strings.Join(parts, ", ")
}

func (l Links) check(nodes int) error {
	switch {
	case l.Bandwidth != 0 && (l.Bandwidth < minBandwidth || l.Bandwidth > maxBandwidth):
		return fmt.Errorf("--bandwidth is %s: want 100kbit to 100Gbit", humanize.SI(float64(l.Bandwidth), "bit"))
	case l.Latency < 0 || l.Latency > maxLatency:
		return fmt.Errorf("--latency is %v: want 0 to %v, such as 50ms", l.Latency, maxLatency)
	case l.Degree < 0 || l.Degree >= nodes:
		return fmt.Errorf("--degree is %d: each node has only %s", l.Degree, report.CountOf(nodes-1, "other"))
	case l.Degree == 1 && nodes > 2:
		return fmt.Errorf("--degree is 1: want 2 or more, or %d nodes fall apart", nodes)
	}
	return nil
}

// connect gives the nodes their peers. They stand in a ring, and each has its nearest
// on both sides. An odd degree adds the node across the ring; among an odd number of
// nodes, one is left without that peer.
func connect(members []*member, degree int) error {
	size := len(members)
	if degree == 0 {
		degree = size - 1
	}
	link := func(a, b *member) { a.peers, b.peers = append(a.peers, b), append(b.peers, a) }
	ring := arrange(members)
	for i, m := range ring {
		for step := 1; step <= degree/2; step++ {
			link(m, ring[(i+step)%size])
		}
		if degree%2 == 1 && i < size/2 {
			link(m, ring[i+size/2])
		}
	}
	for _, m := range members {
		if m.kind == shallowProducerKind && !m.besideState() {
			return fmt.Errorf("--degree is %d, which leaves %s with no peer that has the full state: raise it, or add --providers", degree, m.name)
		}
	}
	return nil
}

// arrange spreads the nodes that have the state evenly over a ring. The places nearest to
// them go to the shallow producers, which cannot do without one as a peer.
func arrange(members []*member) []*member {
	size := len(members)
	holders := slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return !m.kind.hasState() })
	others := slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return m.kind.hasState() })
	ring := make([]*member, size)
	place := func(holder int) int { return holder * size / len(holders) }
	for i, m := range holders {
		ring[place(i)] = m
	}
	for distance := 1; len(others) > 0; distance++ {
		for _, offset := range []int{distance, size - distance} {
			for i := range holders {
				if at := (place(i) + offset) % size; ring[at] == nil {
					ring[at], others = others[0], others[1:]
				}
			}
		}
	}
	return ring
}

func (m *member) besideState() bool {
	return m.kind.hasState() || slices.ContainsFunc(m.peers, func(peer *member) bool { return peer.kind.hasState() })
}

// reachesState reports whether the node can get state that it has not cached. A peer
// passes such a request on only to a node that has the state.
func (m *member) reachesState() bool {
	return m.besideState() || slices.ContainsFunc(m.peers, (*member).besideState)
}

func reachWarnings(members []*member) []string {
	far := slices.DeleteFunc(slices.Clone(members), (*member).reachesState)
	if len(far) == 0 {
		return nil
	}
	return []string{"JSON-RPC reads only cached state on nodes more than two hops from the full state, and the load avoids them: " + namesOf(far) + "."}
}

func namesOf(members []*member) string {
	var names []string
	for _, m := range members {
		names = append(names, m.name)
	}
	return strings.Join(names, ", ")
}
