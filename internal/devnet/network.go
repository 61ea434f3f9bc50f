package devnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/ethclient"
	"github.com/ethereum/go-ethereum/rpc"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/devnet/keys"
	"github.com/shallownode/shallownode/internal/devnet/load"
	"github.com/shallownode/shallownode/internal/devnet/token"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/upstream"
)

// meetPatience is how long new nodes get to find each other before blocks are produced regardless.
const meetPatience = 10 * time.Second

// Network is a running devnet. It is safe for concurrent use.
type Network struct {
	config    Config
	dir       *datadir
	genesis   *genesis.Genesis
	upstream  *upstream.Client // nil without --fork-url
	resumed   bool
	wallet    []keys.Key
	members   []*member // in the order of nodeKinds
	dashboard net.Listener
	transport *http.Transport
	watchers  sync.WaitGroup
	crashes   chan error // the first

	mu           sync.Mutex
	screen       *screen
	tree         *tree
	notes        []Note
	asked        time.Time // when the dashboard last asked the nodes for their status
	paused       bool
	stopAt       uint64
	started      bool // all nodes have, and so can be told whom to meet
	closed       bool
	acknowledged int           // transactions of the load
	sent         int           // of all clients
	supply       status.Supply // of all nodes together
	promised     []common.Hash // the acknowledged transactions, in a chaos run or a replay
	faults       []Fault
	replayed     *replayed // nil without a replay
}

// Start starts the nodes and waits until they have met. They produce nothing
// until Run. The caller must Close the network.
func Start(ctx context.Context, config Config) (*Network, error) {
	if config.Fork.URL != "" {
		config.asFork()
	}
	if err := config.check(); err != nil {
		return nil, err
	}
	dir, err := openDatadir(ctx, config.Datadir)
	if err != nil {
		return nil, err
	}
	n := &Network{
		config:    config,
		dir:       dir,
		transport: &http.Transport{MaxIdleConnsPerHost: 16, IdleConnTimeout: 30 * time.Second, DisableCompression: true},
		crashes:   make(chan error, 1),
		screen:    &screen{},
		tree:      newTree(),
		paused:    true,
	}
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Network) open(ctx context.Context) (err error) {
	if url := n.config.Fork.URL; url != "" {
		if n.upstream, err = upstream.ForFork(url); err != nil {
			return fmt.Errorf("--fork-url: %w", err)
		}
	}
	if err := n.settleGenesis(ctx); err != nil {
		return err
	}
	if n.dashboard, err = n.config.claimPorts(); err != nil {
		return err
	}
	if n.config.Fork.Replay {
		n.upstream.RequireChain(n.genesis.Fork.ChainID)
		if n.replayed, err = openReplay(n.dir, n.genesis); err != nil {
			return err
		}
	}
	for _, k := range nodeKinds {
		for i := range n.config.counts()[k] {
			n.members = append(n.members, &member{name: k.name(i), kind: k, state: Down, port: n.config.port(len(n.members))})
		}
	}
	if err := connect(n.members, n.config.Links.Degree); err != nil {
		return err
	}
	if err := n.revive(ctx); err != nil {
		return err
	}
	n.change(func() { n.started = true })
	poll(ctx, meetPatience, func() bool { return n.askNodes(ctx) && n.met() })
	return context.Cause(ctx)
}

// revive starts all nodes that are down, at once.
func (n *Network) revive(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, m := range n.members {
		group.Go(func() error {
			m.lifecycle.Lock()
			defer m.lifecycle.Unlock()
			if n.client(m) != nil {
				return nil
			}
			return n.start(ctx, m)
		})
	}
	return group.Wait()
}

func (n *Network) met() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.members {
		if m.status.Peers < len(m.peers) {
			return false
		}
	}
	return n.disagreement() == ""
}

// Dashboard returns the listener on the dashboard's port.
func (n *Network) Dashboard() net.Listener { return n.dashboard }

// Close stops the nodes, waits for them, and removes a temporary datadir.
func (n *Network) Close() error {
	err := n.stopNodes()
	if n.dashboard != nil {
		n.dashboard.Close()
	}
	if n.upstream != nil {
		n.upstream.Close()
	}
	n.transport.CloseIdleConnections()
	return errors.Join(err, n.dir.close())
}

func (n *Network) stopNodes() error {
	n.change(func() { n.closed, n.paused = true, true })
	var group errgroup.Group
	for _, m := range n.members {
		group.Go(func() error { return n.stop(m) })
	}
	defer n.watchers.Wait()
	return group.Wait()
}

// change runs edit under the lock, and then tells every node what holds now.
func (n *Network) change(edit func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit()
	for _, m := range n.members {
		if m.state != Running || !n.started {
			continue
		}
		orders := control.Orders{Delay: m.delay, Paused: n.paused, StopAt: n.stopAt}
		for _, peer := range m.peers {
			switch {
			case peer.enode == nil:
			case peer.apart != m.apart:
				orders.Cut = append(orders.Cut, peer.enode.ID())
			case peer.state == Running:
				orders.Peers = append(orders.Peers, peer.enode)
			}
		}
		m.process.order(orders)
	}
}

// client returns nil unless the node is running.
func (n *Network) client(m *member) *rpc.Client {
	n.mu.Lock()
	defer n.mu.Unlock()
	return m.client
}

func (n *Network) member(name string) (*member, error) {
	for _, m := range n.members {
		if m.name == name {
			return m, nil
		}
	}
	return nil, fmt.Errorf("no node is named %q", name)
}

// runLoad sends transactions until ctx ends.
func (n *Network) runLoad(ctx context.Context) {
	if n.config.Fork.Replay {
		n.runReplay(ctx)
	}
	if n.config.TPS == 0 {
		return
	}
	load.Load{
		ChainID:  n.genesis.Ethereum.Config.ChainID,
		Token:    token.Address,
		Accounts: n.config.Accounts,
		Rate:     n.config.TPS,
		Seed:     n.config.Seed,
		Resumed:  n.resumed || n.genesis.Fork != nil,
		Nodes:    len(n.members),
		Node: func(i int) load.Client {
			if client := n.client(n.members[i]); client != nil && n.members[i].reachesState() {
				return ethclient.NewClient(client)
			}
			return nil
		},
		Acknowledged: n.acknowledge,
	}.Run(ctx)
}

func (n *Network) acknowledge(tx common.Hash) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.acknowledged++
	if n.config.Chaos || n.config.Fork.Replay {
		n.promised = append(n.promised, tx)
	}
}

// poll reports whether done came true before the patience or ctx ran out.
func poll(ctx context.Context, patience time.Duration, done func() bool) bool {
	deadline := time.Now().Add(patience)
	for pause := 10 * time.Millisecond; !done(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) || !sleep(ctx, pause) {
			return false
		}
	}
	return true
}

// sleep reports whether it slept in full, before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
