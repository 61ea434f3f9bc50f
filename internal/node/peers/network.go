// Package peers keeps a node connected: it listens, dials the nodes that it was
// given and no others, and asks one peer after another for what the node needs.
package peers

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common/lru"
	gethlog "github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/throttle"
)

const (
	// MaxPeers is the number of connections at which strangers are refused. The
	// given nodes count towards it, but are always admitted.
	MaxPeers = 64
	// BanTime is how long a peer is refused after a fault or a failed handshake.
	BanTime = 10 * time.Second
)

// Host is the node behind the connections.
type Host interface {
	Hello() protocol.Hello
	// Serve runs a peer until its connection ends, and returns why it did.
	Serve(*protocol.Peer) error
}

// Plan says whom to talk to, and how.
type Plan struct {
	Dial  []*enode.Node
	Cut   []enode.ID // dropped and refused, even if in Dial
	Delay time.Duration
}

// Network is a node's connections. It is safe for concurrent use.
type Network struct {
	host   Host
	log    *slog.Logger
	server *p2p.Server
	ctx    context.Context // ends on Close
	cancel context.CancelFunc
	faults atomic.Uint64
	bans   *lru.Cache[enode.ID, time.Time]

	limits    Limits
	link      *throttle.Link // nil without a limit on the bandwidth
	throttled *net.TCPAddr   // where such a link listens
	accepting sync.WaitGroup

	connect func(ctx context.Context, network, address string) (net.Conn, error)

	mu       sync.Mutex
	plan     *Plan // nil: nobody is admitted yet
	members  map[enode.ID]*member
	nextDial map[enode.ID]time.Time // of the given nodes that have public addresses
	replan   chan struct{}
	meeting  meeting
}

type member struct {
	*protocol.Peer
	slowAt time.Time // when it last let another peer answer first
}

// New returns a network that does nothing yet.
func New(host Host, key *ecdsa.PrivateKey, name, address string, log *slog.Logger) *Network {
	n := &Network{
		host:     host,
		log:      log,
		bans:     lru.NewCache[enode.ID, time.Time](1024),
		connect:  (&net.Dialer{Timeout: dialTimeout}).DialContext,
		members:  make(map[enode.ID]*member),
		nextDial: make(map[enode.ID]time.Time),
		replan:   make(chan struct{}, 1),
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.meeting.over = make(chan struct{})
	n.meeting.end = sync.OnceFunc(func() { close(n.meeting.over) })
	n.server = &p2p.Server{Config: p2p.Config{
		PrivateKey:  key,
		Name:        name,
		ListenAddr:  address,
		MaxPeers:    MaxPeers,
		NoDiscovery: true,
		NoDial:      true, // its dialer would wait half a minute before it tries a node again
		Logger:      gethlog.NewLogger(slog.DiscardHandler),
	}}
	for _, version := range protocol.Versions {
		n.server.Protocols = append(n.server.Protocols, p2p.Protocol{
			Name: protocol.Name, Version: uint(version), Length: version.Length(),
			Run: func(conn *p2p.Peer, rw p2p.MsgReadWriter) error { return n.run(conn, rw, version) },
		})
	}
	return n
}

// Listen opens the port. Peers are refused until the first SetPlan.
func (n *Network) Listen(limits Limits) error {
	if n.limits = limits; limits.Bandwidth == 0 {
		return n.server.Start()
	}
	address := n.server.ListenAddr
	n.link, n.server.ListenAddr = throttle.New(limits.Bandwidth), ""
	if err := n.server.Start(); err != nil {
		return err
	}
	err := n.listenThrottled(address)
	if err != nil {
		n.Close()
	}
	return err
}

// Close ends all connections, and waits for Host.Serve to return from each.
func (n *Network) Close() {
	n.cancel()
	n.server.Stop()
	n.accepting.Wait()
}

// Self returns the address at which the node listens. If it listens on all
// interfaces, that is the loopback one.
func (n *Network) Self() *enode.Node {
	ip, port := n.server.Self().IP(), n.server.Self().TCP()
	address := n.server.ListenAddr
	if n.throttled != nil {
		address, port = n.throttled.String(), n.throttled.Port
	}
	if host, _, _ := net.SplitHostPort(address); !net.ParseIP(host).IsUnspecified() {
		ip = net.ParseIP(host)
	}
	return enode.NewV4(&n.server.PrivateKey.PublicKey, ip, port, port)
}

// SetPlan replaces the plan.
func (n *Network) SetPlan(plan Plan) {
	for _, node := range plan.Dial {
		n.server.AddTrustedPeer(node)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.plan == nil {
		n.beginMeeting(plan)
	}
	n.plan = &plan
	for id, m := range n.members {
		n.slowDown(m.Peer)
		if slices.Contains(plan.Cut, id) {
			m.Drop(errNotAdmitted)
		}
	}
	select {
	case n.replan <- struct{}{}:
	default:
	}
}

// All returns the connected peers.
func (n *Network) All() []*protocol.Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	all := make([]*protocol.Peer, 0, len(n.members))
	for _, m := range n.members {
		all = append(all, m.Peer)
	}
	return all
}

// Faults returns how often a peer has been dropped for what it sent.
func (n *Network) Faults() uint64 { return n.faults.Load() }

var errNotAdmitted = errors.New("the peer is cut off or banned")

// admits needs n.mu.
func (n *Network) admits(id enode.ID) bool {
	until, _ := n.bans.Peek(id)
	return n.plan != nil && !slices.Contains(n.plan.Cut, id) && time.Now().After(until)
}

func (n *Network) run(conn *p2p.Peer, rw p2p.MsgReadWriter, version protocol.Version) error {
	return n.Attach(conn.RemoteAddr(), protocol.Link{
		ID:            conn.ID(),
		Version:       version,
		MsgReadWriter: rw,
		Close:         func() { conn.Disconnect(p2p.DiscRequested) },
		Transit:       n.Transit,
	})
}

// Attach takes a connection whose peer has proved its id, and returns why it ended.
func (n *Network) Attach(address net.Addr, link protocol.Link) error {
	err := n.serve(link)
	log := n.log.With("peer", link.ID.TerminalString(), "address", address.String())
	switch {
	case protocol.IsFault(err):
		n.faults.Add(1)
		log.Warn("Dropped a peer", "fault", err)
	case errors.Is(err, protocol.ErrRefused):
		log.Warn("Refused a peer", "err", err)
	default:
		log.Debug("Lost a peer", "err", err)
		return err
	}
	n.bans.Add(link.ID, time.Now().Add(BanTime))
	return err
}

func (n *Network) serve(link protocol.Link) error {
	n.mu.Lock()
	admitted := n.admits(link.ID)
	n.mu.Unlock()
	if !admitted {
		return errNotAdmitted
	}
	peer, err := protocol.Handshake(n.ctx, link, n.host.Hello())
	if err != nil {
		return err
	}

	n.mu.Lock()
	n.members[link.ID] = &member{Peer: peer}
	n.slowDown(peer)
	n.meeting.strike(link.ID)
	if !n.admits(link.ID) {
		peer.Drop(errNotAdmitted)
	}
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.members, link.ID)
	}()
	n.log.Info("Connected to a peer", "peer", peer.String(), "role", string(peer.Role()), "height", peer.Head().Number, "version", uint(link.Version))
	return n.host.Serve(peer)
}
