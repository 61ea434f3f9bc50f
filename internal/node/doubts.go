package node

import (
	"context"
	"time"

	"github.com/shallownode/shallownode/internal/node/rpcapi"
)

const (
	// A doubt is logged once it has lasted doubtGrace, which most at the start do
	// not, and again every doubtReminder.
	doubtGrace    = 5 * time.Second
	doubtReminder = 5 * time.Minute

	noPeer = "no peer is connected"
)

// doubt is a reason why the node cannot vouch that its head is the network's.
type doubt struct {
	text  string
	cause error // may be nil, and may change while the doubt lasts
}

func (d doubt) String() string {
	if d.cause == nil {
		return d.text
	}
	return d.text + ": " + d.cause.Error()
}

// doubts are those of the kind of network, and the head's age.
func (n *Node) doubts() []doubt {
	doubts := n.kind.doubts()
	if err := rpcapi.CheckAge(n.ledger.Head().Header(), n.config.MaxHeadAge); err != nil {
		doubts = append(doubts, doubt{rpcapi.ErrOldHead.Error(), err})
	}
	return doubts
}

// syncing is what eth_syncing says: whether the head may be stale, and the highest
// block that the node has heard of.
func (n *Node) syncing() (highest uint64, syncing bool) {
	highest, behind := n.follower.Syncing()
	return max(highest, n.ledger.HeadRef().Number), behind || len(n.doubts()) > 0
}

func (n *Node) warnings() (warnings []string) {
	for _, d := range n.doubts() {
		warnings = append(warnings, d.String())
	}
	return warnings
}

// watchDoubts logs the doubts that last, and their end, until ctx ends.
func (n *Node) watchDoubts(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	warned, due := false, make(map[string]time.Time)
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		lasting := make(map[string]time.Time)
		for _, d := range n.doubts() {
			at, known := due[d.text]
			if !known {
				at = time.Now().Add(doubtGrace)
			} else if !time.Now().Before(at) {
				n.config.Log.Warn("The head may be stale", "reason", d.String(), "height", n.ledger.HeadRef().Number)
				warned, at = true, time.Now().Add(doubtReminder)
			}
			lasting[d.text] = at
		}
		if due = lasting; warned && len(due) == 0 {
			n.config.Log.Info("The head is no longer in doubt", "height", n.ledger.HeadRef().Number)
			warned = false
		}
	}
}
