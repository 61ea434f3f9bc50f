// Package node puts together a node of any role.
//
// A block comes in through protocol and peers, is ordered by follow, and is
// validated and stored by ledger. serve answers peers, pool holds and relays
// transactions, lookup reads state for it and for JSON-RPC, and a producer's
// full state is geth's.
package node

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/serve"
	consensus "github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
)

// DefaultHistory is the number of blocks that shallow and stateless nodes usually keep.
const DefaultHistory = 1024

// The errors of an address that cannot be listened on.
var (
	ErrRPCAddress = errors.New("cannot listen for JSON-RPC")
	ErrP2PAddress = errors.New("cannot listen for peers")
)

// Config describes a node.
type Config struct {
	Genesis     *genesis.Genesis
	Role        protocol.Role
	Datadir     string
	ProducerKey *ecdsa.PrivateKey // a producer's, and only a producer's
	Retain      int               // blocks behind the head that keep their caches
	History     uint64            // blocks that the node keeps, if it is no producer
	BlockCache  blockcache.Settings

	P2PAddress, RPCAddress string   // host:port; port 0 picks a free one
	RPCOrigins             []string // of the web pages that may use JSON-RPC
	RPCHosts               []string // the host names that JSON-RPC answers to, besides IP addresses

	Version string
	Log     *slog.Logger
	// Report, if set, is called with each event, one at a time. The node waits for it.
	Report func(control.Event)
}

func (c *Config) check() error {
	if err := errors.Join(c.Role.Check(), c.Genesis.Check(), c.BlockCache.Check()); err != nil {
		return err
	}
	switch {
	case c.Retain < 0:
		return fmt.Errorf("the retention is %d blocks: want 0 or more", c.Retain)
	case c.History == 0:
		return errors.New("the history is 0 blocks: want 1 or more")
	case c.Role == protocol.Producer && c.ProducerKey == nil:
		return errors.New("a producer needs a key")
	case c.Role != protocol.Producer && c.ProducerKey != nil:
		return fmt.Errorf("a %s node has no use for a producer's key", c.Role)
	case c.ProducerKey != nil:
		if address := crypto.PubkeyToAddress(c.ProducerKey.PublicKey); !slices.Contains(c.Genesis.Producers, address) {
			return fmt.Errorf("the key is that of %s, which the genesis does not list as a producer", address)
		}
	}
	return nil
}

// Node is a running node.
type Node struct {
	config   Config
	terms    genesis.Terms
	schedule *consensus.Schedule
	orders   atomic.Pointer[control.Orders] // nil before the first
	tally    tally
	digests  digestMemo

	store    *store.Store
	geth     *geth.Geth // nil unless the node is a producer
	ledger   *ledger.Ledger
	network  *peers.Network
	reader   *lookup.Reader
	follower *follow.Follower
	server   *serve.Server
	pool     *pool.Pool
	listener net.Listener // for JSON-RPC

	closers []func() error // run in reverse
	tasks   *errgroup.Group
}

// Start opens the data directory and the ports, and runs a node until ctx ends.
// The node waits for its first orders. The caller must call Wait.
func Start(ctx context.Context, config Config) (*Node, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	if config.Report == nil {
		config.Report = func(control.Event) {}
	}
	n := &Node{config: config, schedule: consensus.NewSchedule(config.Genesis)}
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(err, n.close())
	}
	n.config.Genesis = config.Genesis.WithoutAccounts()
	web, err := n.newWebServer()
	if err != nil {
		return nil, errors.Join(err, n.close())
	}
	tree := n.ledger.Tree()
	config.Log.Info("Started", "role", string(config.Role), "height", tree.Number, "rpc", n.RPC(), "enode", n.Enode().URLv4())
	config.Report(control.Event{Ready: &control.Ready{Enode: n.Enode(), RPC: n.RPC()}})
	config.Report(control.Event{Head: &tree})

	n.tasks, ctx = errgroup.WithContext(ctx)
	for _, loop := range []func(context.Context){n.network.Dial, n.follower.Run, n.pool.Relay, n.pool.Review} {
		n.tasks.Go(func() error { loop(ctx); return nil })
	}
	n.tasks.Go(func() error { return web.run(ctx, n.listener) })
	n.tasks.Go(func() error { return n.ledger.Run(ctx) })
	if config.Role == protocol.Producer {
		n.tasks.Go(func() error { n.produce(ctx); return nil })
	}
	n.tasks.Go(func() error {
		defer n.network.Close()
		select {
		case <-n.store.Failed():
		case <-ctx.Done():
		}
		return n.store.Err()
	})
	return n, nil
}

func (n *Node) open(ctx context.Context) (err error) {
	config, rules := n.config, n.config.Genesis.Ethereum.Config
	block := config.Genesis.Block()
	n.terms = config.Genesis.Terms(block)
	if n.store, err = store.Open(config.Datadir, string(config.Role), n.terms); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	key, err := n.store.NodeKey()
	if err != nil {
		return err
	}
	if n.listener, err = net.Listen("tcp", config.RPCAddress); err != nil {
		return fmt.Errorf("%w: %w", ErrRPCAddress, err)
	}
	n.closers = append(n.closers, func() error { n.listener.Close(); return nil })
	n.network = peers.New(host{n}, key, config.Version, config.P2PAddress, config.Log)
	if err := n.network.Listen(); err != nil {
		return fmt.Errorf("%w: %w", ErrP2PAddress, err)
	}
	n.closers = append(n.closers, func() error { n.network.Close(); return nil })

	chain := ledger.Config{
		Rules: rules, Genesis: block, Schedule: n.schedule,
		Cache: config.Genesis.Cache, Retain: config.Retain, History: config.History,
		Store: n.store, Observer: observer{n}, Log: config.Log,
	}
	var builder pool.Builder
	switch config.Role {
	case protocol.Stateless:
		chain.Cache.Capacity = 0
	case protocol.Producer:
		if n.geth, err = geth.Start(config.Datadir, config.Genesis, block.Hash()); err != nil {
			return n.store.Explain(fmt.Errorf("go-ethereum: %w", err))
		}
		n.closers = append(n.closers, n.geth.Close)
		chain.Full, chain.History, builder = n.geth, 0, n.geth
	}
	if n.ledger, err = ledger.Open(ctx, chain); err != nil {
		return err
	}
	n.reader = &lookup.Reader{Ledger: n.ledger, Store: n.store, Full: chain.Full, Network: n.network}
	n.pool = pool.New(pool.Config{Rules: rules, BlockTime: config.Genesis.BlockTime, Reader: n.reader, Builder: builder})
	n.follower = follow.New(follow.Config{
		Role: config.Role, Schedule: n.schedule, Ledger: n.ledger, Store: n.store, Network: n.network, Log: config.Log,
	})
	n.server, err = serve.New(serve.Config{
		Role: config.Role, Rules: rules, Schedule: n.schedule, BlockCache: config.BlockCache, Reader: n.reader,
	})
	return err
}

// Wait returns when the node has stopped and let go of its directory and ports.
// The error is nil if it stopped because its context ended.
func (n *Node) Wait() error { return errors.Join(n.tasks.Wait(), n.close()) }

func (n *Node) close() (err error) {
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

// Obey replaces the node's orders.
func (n *Node) Obey(orders control.Orders) {
	n.orders.Store(&orders)
	n.network.SetPlan(peers.Plan{Dial: orders.Peers, Cut: orders.Cut, Delay: orders.Delay})
}

// Enode returns the address at which peers reach the node.
func (n *Node) Enode() *enode.Node { return n.network.Self() }

// RPC returns the URL of the node's JSON-RPC.
func (n *Node) RPC() string { return "http://" + n.listener.Addr().String() }
