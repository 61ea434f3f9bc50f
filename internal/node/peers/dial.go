package peers

import (
	"context"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/p2p/netutil"
)

const (
	firstRedial = 100 * time.Millisecond
	lastRedial  = 2 * time.Second
	dialTimeout = 5 * time.Second

	// publicRedial is the least time between two connections to a public address.
	// go-ethereum's server takes one in 30 seconds from an address outside its own
	// network, and hangs up on the others unheard. The extra second is for transit.
	publicRedial = 31 * time.Second
)

// Dial keeps up connections to the plan's nodes until ctx ends.
func (n *Network) Dial(ctx context.Context) {
	var dialers sync.WaitGroup
	defer dialers.Wait()
	stop := func() {}
	for {
		select {
		case <-n.replan:
		case <-ctx.Done():
			stop()
			return
		}
		stop()
		stop = n.startDialers(ctx, &dialers)
	}
}

func (n *Network) startDialers(ctx context.Context, dialers *sync.WaitGroup) context.CancelFunc {
	ctx, cancel := context.WithCancel(ctx)
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, node := range n.plan.Dial {
		if node.ID() != n.server.Self().ID() {
			dialers.Go(func() { n.keepDialing(ctx, node) })
		}
	}
	return cancel
}

func (n *Network) keepDialing(ctx context.Context, node *enode.Node) {
	// Two nodes that dial each other at the same moment may each keep the
	// connection that the other drops. So one starts later, and both at random.
	var wait time.Duration
	if n.server.Self().ID().String() > node.ID().String() {
		wait = firstRedial
	}
	for backoff, warned := firstRedial, false; ; wait = backoff/2 + rand.N(backoff) {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		n.mu.Lock()
		wanted := n.members[node.ID()] == nil && n.admits(node.ID())
		early := time.Now().Before(n.nextDial[node.ID()])
		n.mu.Unlock()
		if !wanted {
			backoff, warned = firstRedial, false
		}
		if !wanted || early {
			continue
		}
		if err := n.dial(ctx, node); err != nil && backoff == lastRedial && !warned && ctx.Err() == nil {
			n.log.Info("Cannot reach a peer; will keep trying", "peer", node.ID().TerminalString(), "err", err)
			warned = true
		}
		backoff = min(2*backoff, lastRedial)
	}
}

func (n *Network) dial(ctx context.Context, node *enode.Node) error {
	host := node.Hostname()
	if node.IPAddr().IsValid() {
		host = node.IPAddr().String()
	}
	conn, err := n.connect(ctx, "tcp", net.JoinHostPort(host, strconv.Itoa(node.TCP())))
	if err != nil {
		if ctx.Err() == nil {
			n.mu.Lock()
			n.meeting.strike(node.ID())
			n.mu.Unlock()
		}
		return err // no server saw this attempt, so none counts it
	}
	if !netutil.AddrIsLAN(netutil.AddrAddr(conn.RemoteAddr())) {
		n.mu.Lock()
		n.nextDial[node.ID()] = time.Now().Add(publicRedial)
		n.mu.Unlock()
	}
	return n.setUp(conn, node)
}

// setUp hands a connection to the server. The node is the one that was dialled, if any.
func (n *Network) setUp(conn net.Conn, node *enode.Node) error {
	if n.link != nil {
		conn = n.link.Carry(n.ctx, conn)
	}
	// Not a dialer's context: a new plan must not end a connection that has just been made.
	defer context.AfterFunc(n.ctx, func() { conn.Close() })()
	return n.server.SetupConn(conn, 0, node)
}
