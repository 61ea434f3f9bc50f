// Package node puts together a node of any role.
//
// A block comes in through protocol and peers, or through engine. follow finds
// the way to it, and ledger validates and stores it. serve answers peers, pool
// holds and relays transactions, supply holds their witnesses, and lookup reads
// state for them and for JSON-RPC. A producer's full state is geth's, and a forked
// chain's is fork's; a shallow producer uses build. What a devnet and a real network
// do differently is in devnet.go and real.go.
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
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/follow"
	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/geth"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/pool"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/rpcapi"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/node/supply"
)

// DefaultHistory is the number of blocks that shallow and stateless nodes usually keep.
const DefaultHistory = 1024

// VariablePrefix begins the names of the environment variables that stand for a node's flags.
const VariablePrefix = "SHALLOWNODE_"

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
	MaxWitness  int // the unpacked bytes of the largest witness that is taken whole from a peer; 0 is the default

	P2PAddress, RPCAddress string   // host:port; port 0 picks a free one
	RPCOrigins             []string // of the web pages that may use JSON-RPC
	RPCHosts               []string // the host names that JSON-RPC answers to, besides IP addresses
	AwaitPeers             bool     // JSON-RPC requests are held until the node has met the peers of its first orders
	RPCWallet              Wallet
	MaxHeadAge             time.Duration // past which the head is in doubt, and users' reads of it fail; 0 is no limit

	Link peers.Limits // zero, except on a devnet that limits its links
	Real RealConfig   // zero on a devnet, but for the upstreams of a fork's provider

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
		return fmt.Errorf("--retain: the retention is %d blocks: want 0 or more", c.Retain)
	}
	return cmp.Or(c.checkReal(), c.checkRole())
}

// Node is a running node.
type Node struct {
	config       Config
	terms        genesis.Terms
	genesisBlock *types.Block
	orders       atomic.Pointer[control.Orders] // nil before the first
	tally        tally
	digests      digestMemo
	noProvider   atomic.Bool

	kind     kind
	store    *store.Store
	geth     *geth.Geth // nil unless the node has the full state
	ledger   *ledger.Ledger
	network  *peers.Network
	reader   *lookup.Reader
	follower follower
	server   *serve.Server
	pool     *pool.Pool
	api      *rpcapi.Server
	arrivals rpcapi.Arrivals
	supply   *supply.Supply

	listener  net.Listener // for JSON-RPC
	engineURL string

	loops   []func(context.Context) error // run side by side, until one fails
	closers []func() error                // run in reverse
	tasks   *errgroup.Group
}

// kind is the kind of network that a node is on: a *devnet or a *realNetwork. It
// makes the parts in which the two differ, and hands the others what they need.
type kind interface {
	// configure completes the ledger's and the supply's settings, once the store is open.
	configure(context.Context, *ledger.Config, *supply.Config) error
	// assemble makes the node's follower, pool and server, from the settings that
	// they have on any network, and adds its loops.
	assemble(follow.Config, pool.Config, serve.Config) error
	// listen opens the ports that only this kind has.
	listen() error
	// serve runs a peer until its connection ends.
	serve(*protocol.Peer) error

	// blockTime is the length of a slot, and slotOf a block's slot, or 0 if it is not known.
	blockTime() time.Duration
	slotOf(*types.Header) uint64
	headSource() status.HeadSource
	queuedBytes() int64
	// onSkip tells the user of blocks that the head has passed.
	onSkip(status.Range)
	// doubts returns the reasons why the head may not be the network's.
	doubts() []doubt
}

// follower is a *follow.Devnet or a *follow.Real.
type follower interface {
	Run(context.Context)
	Syncing() (height uint64, syncing bool)
	Snapshots() uint64
	FullerWitnesses() uint64
}

// Start opens the data directory and the ports, and runs a node until ctx ends.
// The node waits for its first orders. The caller must call Wait.
func Start(ctx context.Context, config Config) (*Node, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	config.Report = oneAtATime(config.Report)
	n := &Node{config: config}
	// The ports come before the ledger, which may take long to open.
	for _, step := range []func(context.Context) error{n.openStore, n.listen, n.assemble, n.openWeb} {
		if err := step(ctx); err != nil {
			return nil, errors.Join(err, n.close())
		}
	}
	n.config.Genesis = config.Genesis.WithoutAccounts()
	tree := n.ledger.Tree()
	config.Log.Info("Started", "role", string(config.Role), "height", tree.Number, "rpc", n.RPC(), "enode", n.Enode().URLv4(), "datadir", config.Datadir)
	config.Report(control.Event{Ready: &control.Ready{Enode: n.Enode(), RPC: n.RPC()}})
	config.Report(control.Event{Head: &tree})
	n.run(ctx)
	return n, nil
}

// openStore picks the kind of network, and opens the data directory.
func (n *Node) openStore(ctx context.Context) (err error) {
	config := n.config
	n.genesisBlock = config.Genesis.Block()
	n.terms = config.Genesis.Terms(n.genesisBlock)
	// Before the data directory is made, which a wrong upstream should not leave behind.
	if config.Genesis.IsDevnet() {
		n.kind = newDevnet(n)
	} else if n.kind, err = newRealNetwork(ctx, n); err != nil {
		return err
	}
	if n.store, err = store.Open(config.Datadir, string(config.Role), config.Genesis.Lasting(n.terms)); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	n.store.SetLog(config.Log)
	key, err := n.store.NodeKey()
	if err != nil {
		return err
	}
	n.network = peers.New(host{n}, key, config.Version, config.P2PAddress, config.Log)
	return nil
}

func (n *Node) listen(context.Context) (err error) {
	if n.listener, err = net.Listen("tcp", n.config.RPCAddress); err != nil {
		return fmt.Errorf("%w: %w", ErrRPCAddress, err)
	}
	n.closers = append(n.closers, func() error { n.listener.Close(); return nil })
	if err := n.network.Listen(n.config.Link); err != nil {
		return fmt.Errorf("%w: %w", ErrP2PAddress, err)
	}
	n.closers = append(n.closers, func() error { n.network.Close(); return nil })
	return nil
}

// assemble makes all parts that need no port.
func (n *Node) assemble(ctx context.Context) (err error) {
	config, rules := n.config, n.config.Genesis.Ethereum.Config
	chain := ledger.Config{
		Rules: rules, Genesis: n.genesisBlock, Cache: config.cache(), Retain: config.Retain, History: config.History,
		Store: n.store, Observer: observer{n}, Log: config.Log, WitnessLimit: config.MaxWitness,
	}
	supplying := supply.Config{Rules: rules, BlockTime: config.Genesis.BlockTime, Needs: config.Role.Needs(), Builds: config.buildsOnCache()}
	if err := n.kind.configure(ctx, &chain, &supplying); err != nil {
		return err
	}
	if n.ledger, err = ledger.Open(ctx, chain); err != nil {
		return err
	}
	n.reader = &lookup.Reader{Ledger: n.ledger, Store: n.store, Full: chain.Full, Network: n.network}
	if err := n.openAPI(); err != nil {
		return err
	}
	supplying.Reader = n.reader
	n.supply = supply.New(supplying)
	gatherer := &gather.Gatherer{Rules: rules, Ledger: n.ledger, Store: n.store, Network: n.network, Log: config.Log}
	if err := n.kind.assemble(
		follow.Config{Rules: rules, Needs: config.Role.Needs(), Ledger: n.ledger, Store: n.store, Network: n.network, Log: config.Log, Gatherer: gatherer},
		pool.Config{Rules: rules, BlockTime: n.kind.blockTime(), Reader: n.reader, Supply: n.supply, OnAdded: n.arrivals.Add},
		serve.Config{Rules: rules, BlockCache: config.BlockCache, Reader: n.reader, Gatherer: gatherer, AnswerCall: n.answerCall},
	); err != nil {
		return err
	}
	n.addLoops(n.network.Dial, n.follower.Run, n.pool.Review, n.watchDoubts)
	n.loops = append(n.loops, n.ledger.Run, n.watchStore)
	return nil
}

// addLoops adds loops that end only with their context.
func (n *Node) addLoops(loops ...func(context.Context)) {
	for _, loop := range loops {
		n.loops = append(n.loops, func(ctx context.Context) error { loop(ctx); return nil })
	}
}

func (n *Node) run(ctx context.Context) {
	n.tasks, ctx = errgroup.WithContext(ctx)
	for _, loop := range n.loops {
		n.tasks.Go(func() error { return loop(ctx) })
	}
}

// watchStore stops the node if the store fails, and ends the connections when it stops.
func (n *Node) watchStore(ctx context.Context) error {
	defer n.network.Close()
	select {
	case <-n.store.Failed():
	case <-ctx.Done():
	}
	return n.store.Err()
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
