package peers

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/p2p/enode"

	"github.com/shallownode/shallownode/internal/node/protocol"
)

// These tests open no socket: connections are pipes, and the clock is a fake.

// idleHost is a node that keeps its connections and says nothing on them.
type idleHost struct{}

func (idleHost) Hello() protocol.Hello { return protocol.Hello{Role: protocol.Shallow} }

func (idleHost) Serve(peer *protocol.Peer) error {
	<-peer.Context().Done()
	return context.Cause(peer.Context())
}

func newNode(t *testing.T, ip string) *enode.Node {
	key, err := crypto.GenerateKey()
	if err != nil {
		t.Fatal(err)
	}
	return enode.NewV4(&key.PublicKey, net.ParseIP(ip), 30303, 30303)
}

// newNetwork returns a network that listens nowhere, and reaches nobody.
func newNetwork(t *testing.T) *Network {
	key, err := crypto.GenerateKey()
	if err != nil {
		t.Fatal(err)
	}
	n := New(idleHost{}, key, "test", "", slog.New(slog.DiscardHandler))
	n.connect = func(context.Context, string, string) (net.Conn, error) { return nil, errors.New("refused") }
	if err := n.Listen(Limits{}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		n.Close()
		time.Sleep(2 * time.Second) // a goroutine of go-ethereum's node database lingers
	})
	return n
}

// join connects a peer, and returns it as the network has it, or nil if it is refused.
func join(t *testing.T, n *Network, id enode.ID, role protocol.Role) *protocol.Peer {
	ours, theirs := p2p.MsgPipe()
	go func() {
		_, _ = protocol.Handshake(t.Context(), protocol.Link{Version: protocol.Version2, MsgReadWriter: theirs, Close: func() {}}, protocol.Hello{Role: role})
	}()
	go func() {
		defer ours.Close()
		_ = n.Attach(new(net.TCPAddr), protocol.Link{ID: id, Version: protocol.Version2, MsgReadWriter: ours, Close: func() { ours.Close() }})
	}()
	synctest.Wait()
	for _, peer := range n.All() {
		if peer.ID() == id {
			return peer
		}
	}
	return nil
}

func TestThePlanSaysWhoIsAdmitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, a, b := newNetwork(t), enode.ID{1}, enode.ID{2}
		if join(t, n, a, protocol.Shallow) != nil {
			t.Fatal("a peer was admitted before there was a plan")
		}
		n.SetPlan(Plan{})
		first, second := join(t, n, a, protocol.Shallow), join(t, n, b, protocol.Producer)
		if first == nil || second == nil {
			t.Fatal("a stranger was refused")
		}
		n.SetPlan(Plan{Cut: []enode.ID{a}})
		if synctest.Wait(); !slices.Equal(n.All(), []*protocol.Peer{second}) || join(t, n, a, protocol.Shallow) != nil {
			t.Errorf("after a cut the peers are %v", n.All())
		}
		n.SetPlan(Plan{})
		if join(t, n, a, protocol.Shallow) == nil || n.Faults() != 0 {
			t.Error("a cut was held against the peer")
		}
	})
}

func TestOnlyFaultsAndRefusalsAreBanned(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, lost, faulty, foreign := newNetwork(t), enode.ID{1}, enode.ID{2}, enode.ID{3}
		n.SetPlan(Plan{})
		join(t, n, lost, protocol.Shallow).Drop(errors.New("a broken cable"))
		join(t, n, faulty, protocol.Shallow).Drop(protocol.Faultf("a lie"))
		join(t, n, foreign, "miner")
		if n.Faults() != 1 || join(t, n, lost, protocol.Shallow) == nil {
			t.Errorf("%d faults; the peers are %v", n.Faults(), n.All())
		}
		for _, step := range []struct {
			wait     time.Duration
			admitted bool
		}{{BanTime - time.Second, false}, {2 * time.Second, true}} {
			time.Sleep(step.wait)
			for _, id := range []enode.ID{faulty, foreign} {
				if got := join(t, n, id, protocol.Shallow) != nil; got != step.admitted {
					t.Errorf("peer %d is admitted: %t, want %t", id[0], got, step.admitted)
				}
			}
		}
	})
}

func TestWhomToAskFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, given := newNetwork(t), newNode(t, "127.0.0.1")
		n.SetPlan(Plan{Dial: []*enode.Node{given}})
		givenShallow := join(t, n, given.ID(), protocol.Shallow)
		shallow, producer := join(t, n, enode.ID{1}, protocol.Shallow), join(t, n, enode.ID{2}, protocol.Producer)
		join(t, n, enode.ID{3}, protocol.Stateless)
		expect := func(want ...*protocol.Peer) {
			t.Helper()
			if got := n.WithRoles(protocol.Producer, protocol.Shallow); !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		}
		expect(givenShallow, producer, shallow)
		n.markSlow(givenShallow)
		expect(producer, shallow, givenShallow)
		time.Sleep(slowMemory)
		expect(givenShallow, producer, shallow)
	})
}

func TestAsk(t *testing.T) {
	const (
		truth, lie, useless = "truth", "lie", "useless"
		stall, lack, late   = "stall", "lack", "late"
	)
	errUseless := errors.New("of no use")
	for name, c := range map[string]struct {
		peers []string
		asked int
		took  time.Duration
		err   error
	}{
		"nobody":                    {nil, 0, 0, ErrNoPeer},
		"one answer is enough":      {[]string{truth, truth}, 1, 0, nil},
		"failures cost no time":     {[]string{lack, lie, useless, truth}, 4, 0, nil},
		"stalls cost little":        {[]string{stall, stall, truth}, 3, 2 * hedge, nil},
		"a late answer still holds": {[]string{late, lack}, 2, 3 * hedge, nil},
		"the last error is given":   {[]string{lack, useless}, 2, 0, errUseless},
		"the caller's deadline":     {[]string{stall}, 1, time.Minute, context.DeadlineExceeded},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				n := newNetwork(t)
				n.SetPlan(Plan{})
				var candidates []*protocol.Peer
				for i := range c.peers {
					candidates = append(candidates, join(t, n, enode.ID{byte(i)}, protocol.Producer))
				}
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				asked, started := make(chan struct{}, len(c.peers)), time.Now()
				err := Ask(ctx, n, candidates, func(ctx context.Context, peer *protocol.Peer) (string, error) {
					asked <- struct{}{}
					switch does := c.peers[peer.ID()[0]]; does {
					case stall:
						<-ctx.Done()
						return "", ctx.Err()
					case lack:
						return "", protocol.ErrUnavailable
					case late:
						time.Sleep(3 * hedge)
						return truth, nil
					default:
						return does, nil
					}
				}, func(answer string) error {
					return map[string]error{lie: protocol.Faultf("a lie"), useless: errUseless}[answer]
				})
				if !errors.Is(err, c.err) || len(asked) != c.asked || time.Since(started) != c.took {
					t.Errorf("asked %d peers in %s: %v", len(asked), time.Since(started), err)
				}
				for i, peer := range candidates {
					if dropped := peer.Context().Err() != nil; dropped != (c.peers[i] == lie) {
						t.Errorf("the peer that gave %q was dropped: %t", c.peers[i], dropped)
					}
				}
			})
		})
	}
}

// hungUp is a connection that its other end has closed at once.
type hungUp struct {
	net.Conn
	remote net.Addr
}

func (c hungUp) RemoteAddr() net.Addr { return c.remote }

// dialGaps dials a node for three minutes, under a plan that is renewed all the
// time, and returns the times between the attempts.
func dialGaps(t *testing.T, node *enode.Node, listening bool) (gaps []time.Duration) {
	n := newNetwork(t)
	var mu sync.Mutex
	var last time.Time
	n.connect = func(_ context.Context, _, address string) (net.Conn, error) {
		mu.Lock()
		defer mu.Unlock()
		if !last.IsZero() {
			gaps = append(gaps, time.Since(last))
		}
		if last = time.Now(); !listening {
			return nil, errors.New("refused")
		}
		ours, theirs := net.Pipe()
		return hungUp{ours, net.TCPAddrFromAddrPort(netip.MustParseAddrPort(address))}, theirs.Close()
	}
	ctx, cancel := context.WithCancel(t.Context())
	var dialing sync.WaitGroup
	dialing.Go(func() { n.Dial(ctx) })
	for range 9 {
		n.SetPlan(Plan{Dial: []*enode.Node{node}})
		time.Sleep(20 * time.Second)
	}
	cancel()
	dialing.Wait()
	return gaps
}

func TestRedialKeepsToWhatGoEthereumAdmits(t *testing.T) {
	const public = "203.0.113.7" // reserved for examples
	for _, c := range []struct {
		ip          string
		listening   bool
		least, most time.Duration
	}{
		{public, true, 30 * time.Second, 35 * time.Second},
		{public, false, 0, 3 * time.Second},
		{"192.168.1.7", true, 0, 3 * time.Second},
		{"127.0.0.1", true, 0, 3 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			gaps := dialGaps(t, newNode(t, c.ip), c.listening)
			if len(gaps) < 4 || slices.Min(gaps) < c.least || slices.Max(gaps) > c.most+firstRedial {
				t.Errorf("%s, listening: %t; the gaps are %v", c.ip, c.listening, gaps)
			}
		})
	}
}

func TestOnlyGivenNodesThatAreMissingAreDialled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNetwork(t)
		missing, connected, cut := newNode(t, "127.0.0.2"), newNode(t, "127.0.0.3"), newNode(t, "127.0.0.4")
		self := enode.NewV4(&n.server.PrivateKey.PublicKey, net.IPv4(127, 0, 0, 5), 30303, 30303)
		n.SetPlan(Plan{Dial: []*enode.Node{missing, connected, cut, self}, Cut: []enode.ID{cut.ID()}})
		join(t, n, connected.ID(), protocol.Producer)
		var mu sync.Mutex
		var dialled []string
		n.connect = func(_ context.Context, _, address string) (net.Conn, error) {
			mu.Lock()
			defer mu.Unlock()
			dialled = append(dialled, address)
			return nil, errors.New("refused")
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if n.Dial(ctx); !slices.Equal(slices.Compact(dialled), []string{"127.0.0.2:30303"}) {
			t.Errorf("dialled %v", dialled)
		}
	})
}
