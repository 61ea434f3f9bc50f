// Package node puts together a node of any role.
//
// A block comes in through protocol and peers, or through engine. follow finds
// the way to it, and ledger validates and stores it. serve answers peers, pool
// holds and relays transactions, supply holds their witnesses, and lookup reads
// state for them and for JSON-RPC. A producer's full state is geth's; a shallow
// one uses build.
package node

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync/atomic"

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
	"github.com/shallownode/shallownode/internal/node/rpcapi"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/node/supply"
)

// DefaultHistory is the number of blocks that shallow and stateless nodes usually keep.
const DefaultHistory = 1024

// The errors of an address that cannot be listened on.
var (
	ErrRPCAddress    = errors.New("cannot listen for JSON-RPC")
	ErrP2PAddress    = errors.New("cannot listen for peers")
	ErrEngineAddress = errors.New("cannot listen for a consensus client")
)

// Config describes a node.
type Config struct {
	Genesis     *genesis.Genesis
	Role        protocol.Role
	Datadir     string
	ProducerKey *ecdsa.PrivateKey // if the node builds blocks
	Retain      int               // blocks behind the head that keep their caches
	History     uint64            // blocks that the node keeps, if it has no full state; 0 keeps all
	BlockCache  blockcache.Settings
	MaxWitness  int // the unpacked bytes of the largest witness that is taken from a peer; 0 is the default

	P2PAddress, RPCAddress string   // host:port; port 0 picks a free one
	RPCOrigins             []string // of the web pages that may use JSON-RPC
	RPCHosts               []string // the host names that JSON-RPC answers to, besides IP addresses
	RPCWallet              Wallet

	Real RealConfig // zero on a devnet

	Version string
	Log     *slog.Logger
	// Report, if set, is called with each event, one at a time. The node waits for it.
	Report func(control.Event)
}

func (c *Config) check() error {
	if err := errors.Join(c.Role.Check(), c.Genesis.Check(), c.BlockCache.Check()); err != nil {
		return err
	}
	if c.Retain < 0 {
		return fmt.Errorf("the retention is %d blocks: want 0 or more", c.Retain)
	}
	return cmp.Or(c.checkReal(), c.checkRole())
}

// Node is a running node.
type Node struct {
	config     Config
	terms      genesis.Terms
	schedule   *slots.Schedule                // nil unless the network is a devnet
	real       *realNetwork                   // nil on a devnet
	orders     atomic.Pointer[control.Orders] // nil before the first
	tally      tally
	digests    digestMemo
	noProvider atomic.Bool

	store    *store.Store
	geth     *geth.Geth // nil unless the node has the full state
	ledger   *ledger.Ledger
	network  *peers.Network
	reader   *lookup.Reader
	follower *follow.Follower
	server   *serve.Server
	pool     *pool.Pool
	api      *rpcapi.Server
	arrivals rpcapi.Arrivals
	supply   *supply.Supply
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
	config.Report = oneAtATime(config.Report)
	n := &Node{config: config}
	if err := n.open(ctx); err != nil {
		return nil, errors.Join(err, n.close())
	}
	n.config.Genesis = config.Genesis.WithoutAccounts()
	web := n.newWebServer()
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
	if n.real != nil {
		n.real.start(ctx)
	}
	if config.ProducerKey != nil {
		n.tasks.Go(func() error { n.produce(ctx); return nil })
	}
	if config.buildsOnCache() {
		n.tasks.Go(func() error { n.rehearse(ctx); return nil })
		n.tasks.Go(func() error { n.watchProviders(ctx); return nil })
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
	// Before the data directory is made, which a wrong upstream should not leave behind.
	chooser, err := n.openChooser(ctx)
	if err != nil {
		return err
	}
	if n.store, err = store.Open(config.Datadir, string(config.Role), config.Genesis.Lasting(n.terms)); err != nil {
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
		Rules: rules, Genesis: block, Chooser: chooser,
		Cache: config.Genesis.Cache, Retain: config.Retain, History: config.History,
		Store: n.store, Observer: observer{n}, Log: config.Log, WitnessLimit: config.MaxWitness,
	}
	if err := n.applyRole(&chain); err != nil {
		return err
	}
	if n.ledger, err = ledger.Open(ctx, chain); err != nil {
		return err
	}
	n.reader = &lookup.Reader{Ledger: n.ledger, Store: n.store, Full: chain.Full, Network: n.network}
	if err := n.openAPI(); err != nil {
		return err
	}
	n.supply = supply.New(supply.Config{
		Rules: rules, BlockTime: config.Genesis.BlockTime, Reader: n.reader, Needs: config.Role.Needs(), Builds: config.buildsOnCache(),
	})
	pooling := pool.Config{Rules: rules, BlockTime: config.Genesis.BlockTime, Reader: n.reader, Supply: n.supply, OnAdded: n.arrivals.Add}
	following := follow.Config{
		Rules: rules, Needs: config.Role.Needs(), KeepsAll: chain.History == 0,
		Schedule: n.schedule, Ledger: n.ledger, Store: n.store, Network: n.network, Log: config.Log,
	}
	serving := serve.Config{
		Rules: rules, Schedule: n.schedule, BlockCache: config.BlockCache, Reader: n.reader,
		AnswerCall: n.answerCall, AnswerState: n.supply.State,
	}
	if n.real != nil {
		n.real.adapt(&pooling, &following, &serving)
	}
	n.pool, n.follower = pool.New(pooling), follow.New(following)
	if n.geth != nil {
		n.geth.Pending = n.pool.Pending
	}
	if n.server, err = serve.New(serving); err != nil || n.real == nil {
		return err
	}
	return n.real.openEngine()
}

// openChooser sets up the parts by which a devnet and a real network differ.
func (n *Node) openChooser(ctx context.Context) (_ ledger.Chooser, err error) {
	if n.config.Genesis.IsDevnet() {
		n.schedule = slots.NewSchedule(n.config.Genesis)
		return n.schedule, nil
	}
	if n.real, err = n.openReal(ctx); err != nil {
		return nil, err
	}
	return &n.real.finality, nil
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
