package peers

import (
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"
)

// meetTime is how long a node that has just started waits for peers that neither
// connect nor refuse.
const meetTime = 3 * time.Second

// meeting is the start of a node's life among its peers: from its first plan until each
// node of that plan has connected or proved out of reach. Network.mu guards it.
type meeting struct {
	awaited []enode.ID
	over    chan struct{}
	end     func() // closes over, once
}

// Met returns a channel that is closed when the node has met those of its first
// plan's nodes that it can. Until then, what only a peer can supply would be refused.
func (n *Network) Met() <-chan struct{} { return n.meeting.over }

// beginMeeting needs n.mu.
func (n *Network) beginMeeting(plan Plan) {
	for _, node := range plan.Dial {
		n.meeting.awaited = append(n.meeting.awaited, node.ID())
	}
	n.meeting.strike(append(slices.Clone(plan.Cut), enode.PubkeyToIDV4(&n.server.PrivateKey.PublicKey))...)
	time.AfterFunc(meetTime, n.meeting.end)
}

func (m *meeting) strike(ids ...enode.ID) {
	if m.awaited = slices.DeleteFunc(m.awaited, func(id enode.ID) bool { return slices.Contains(ids, id) }); len(m.awaited) == 0 {
		m.end()
	}
}
