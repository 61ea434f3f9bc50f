package peers

import (
	"context"
	"math"
	"net"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// gossipShare is the part of a limited link that relayed transactions may fill. Every
// node keeps to it with each peer, so it also bounds what a node receives.
const gossipShare = 0.5

const yieldInterval = 10 * time.Millisecond

// Limits slow a devnet's node down. The zero value sets none.
type Limits struct {
	Bandwidth uint64        // bits a second that it sends, and as many that it receives
	Latency   time.Duration // of each message that it sends
}

// listenThrottled takes the place of the server's own listener, whose connections
// cannot be put on a link.
func (n *Network) listenThrottled(address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	n.throttled = listener.Addr().(*net.TCPAddr)
	listener = netutil.LimitListener(listener, 2*MaxPeers)
	context.AfterFunc(n.ctx, func() { listener.Close() })
	n.accepting.Go(func() {
		var handshakes sync.WaitGroup
		defer handshakes.Wait()
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			handshakes.Go(func() { _ = n.setUp(conn, nil) }) // the other end will dial again
		}
	})
	return nil
}

// Transit returns how long the limits may keep a request and its answer of so many
// bytes on their way, when all peers share the link. Without limits it is 0.
func (n *Network) Transit(bytes int) time.Duration {
	transit := 2 * n.limits.Latency
	if n.link != nil {
		transit += n.link.Time(bytes * max(1, len(n.All())))
	}
	return transit
}

// GossipBytes returns how much may be relayed to a peer in a time, up to most.
func (n *Network) GossipBytes(in time.Duration, most int) int {
	if needed := n.GossipTime(most); needed > in {
		return max(1, int(math.Round(float64(most)*in.Seconds()/needed.Seconds())))
	}
	return most
}

// YieldToBlocks holds transactions for a peer back while they would take a limited link
// from a block: our own link is sending, or the peer is behind, and so is receiving.
func (n *Network) YieldToBlocks(ctx context.Context, behind func() bool) {
	for n.link != nil && (behind() || n.link.Busy()) {
		select {
		case <-time.After(yieldInterval):
		case <-ctx.Done():
			return
		}
	}
}

// GossipTime returns how long to wait after relaying so many bytes to a peer.
func (n *Network) GossipTime(bytes int) time.Duration {
	if n.link == nil {
		return 0
	}
	return n.link.Time(int(float64(bytes*len(n.All())) / gossipShare))
}

// slowDown sets a peer's delay from the limits and the plan. It needs n.mu.
func (n *Network) slowDown(peer *protocol.Peer) { peer.SetDelay(n.limits.Latency + n.plan.Delay) }
