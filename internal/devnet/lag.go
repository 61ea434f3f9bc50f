package devnet

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/report"
)

const (
	// A node lags when it takes longer than this, and than two slots, to reach a
	// height that another has.
	leastLagPatience = 3 * time.Second
	lagInterval      = 500 * time.Millisecond
)

// Lag describes a node that is behind the best head of those that are alive.
type Lag struct {
	Blocks uint64 `json:"blocks"`
	// Stuck says that its head does not move either.
	Stuck bool `json:"stuck"`
	// Reasons are what the devnet knows to be in its way, and the node's own warnings.
	Reasons []string `json:"reasons,omitempty"`
	// Text says all that in a sentence.
	Text string `json:"text"`
}

// pace follows how a node keeps up. It is given the best height as a goal, and the
// next when it has reached that. It lags from when it is late for a goal until it
// is in time for one, so a node that follows at a distance lags all the while.
type pace struct {
	height, goal uint64
	moved, set   time.Time // when the height last changed, and the goal
	lags, stuck  bool
}

func (p *pace) update(height, best uint64, now time.Time, patience time.Duration) {
	if height != p.height || height >= best || p.moved.IsZero() {
		p.height, p.moved = height, now
	}
	late := !p.set.IsZero() && now.Sub(p.set) > patience
	if height >= min(p.goal, best) {
		p.lags = p.lags && late && height < best
		p.goal, p.set = best, now
	} else if late {
		p.lags = true
	}
	p.stuck = p.lags && now.Sub(p.moved) > patience
}

// distance describes a running node that is behind by however little, or is nil. It needs n.mu.
func (n *Network) distance(m *member) *Lag {
	best := n.bestAlive().Number
	if m.state != Running || m.head.Number >= best {
		return nil
	}
	lag := &Lag{Blocks: best - m.head.Number, Stuck: m.pace.stuck}
	if m.apart {
		lag.Reasons = append(lag.Reasons, "it is cut off")
	}
	if m.silent {
		lag.Reasons = append(lag.Reasons, "it does not answer")
	} else {
		lag.Reasons = append(lag.Reasons, m.status.Warnings...)
	}
	where := "at"
	if lag.Stuck {
		where = "stuck at"
	}
	lag.Text = fmt.Sprintf("%s is %s block %d, %s behind", m.name, where, m.head.Number, report.CountOf(int(lag.Blocks), "block"))
	if len(lag.Reasons) > 0 {
		lag.Text += ": " + strings.Join(lag.Reasons, "; ")
	}
	return lag
}

// lag is distance for a node that has been behind for long.
func (n *Network) lag(m *member) *Lag {
	if !m.pace.lags {
		return nil
	}
	return n.distance(m)
}

// laggards says which nodes lag, for a block's line, and whether a shallow one is
// among them: that one is not saving what the line would claim. It needs n.mu.
func (n *Network) laggards() (names []string, shallow bool) {
	for _, m := range n.members {
		if lag := n.lag(m); lag != nil {
			names = append(names, fmt.Sprintf("%s is %d behind", m.name, lag.Blocks))
			shallow = shallow || m.kind.role() == protocol.Shallow
		}
	}
	return names, shallow
}

// watchLags notes when a node begins to lag, lags in another way, and has caught
// up, until ctx ends.
func (n *Network) watchLags(ctx context.Context) {
	noted := make(map[*member]*Lag)
	for sleep(ctx, lagInterval) {
		if n.updatePaces(time.Now()) {
			n.askNodes(ctx) // for their warnings, and to hear a silent one again
		}
		n.mu.Lock()
		for _, m := range n.members {
			was, is := noted[m], n.lag(m)
			switch noted[m] = is; {
			case is != nil && (was == nil || is.Stuck != was.Stuck || !slices.Equal(is.Reasons, was.Reasons)):
				n.note("%s", is.Text)
			case is == nil && was != nil && m.state == Running:
				n.note("%s has caught up", m.name)
			}
		}
		n.mu.Unlock()
	}
}

// updatePaces reports whether any node lags or is silent.
func (n *Network) updatePaces(now time.Time) (troubled bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	best := n.bestAlive().Number
	for _, m := range n.members {
		if m.state == Running {
			m.pace.update(m.head.Number, best, now, max(leastLagPatience, n.slots(2)))
			troubled = troubled || m.pace.lags || m.silent
		}
	}
	return troubled
}
