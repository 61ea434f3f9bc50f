package rig

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/p2p"
	"github.com/ethereum/go-ethereum/p2p/enode"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockcache"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/gather"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/serve"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/statecache"
)

// Retain is the number of blocks behind its head whose caches a Node keeps.
const Retain = 4

// Cache is so small that a payee is evicted after a few blocks.
var Cache = statecache.Settings{Policy: statecache.LRU, Capacity: 10, CodeBytes: 1 << 10}

// Node has a store, a ledger, a network, a reader and a server. It follows nobody:
// a test gives it its blocks.
type Node struct {
	*serve.Server
	// Answers is what peers get to ask. It is the Server, unless a test replaces it.
	Answers protocol.Server
	// Pushed has the blocks that peers have pushed.
	Pushed chan *protocol.Block

	tb    testing.TB
	chain *Chain
	role  protocol.Role
	id    enode.ID
}

// NewNode returns a node that has validated the chain up to a height.
func (c *Chain) NewNode(tb testing.TB, role protocol.Role, height uint64, adjust ...func(*ledger.Config)) *Node {
	key, log := testkit.Must(crypto.GenerateKey())(tb), slog.New(slog.DiscardHandler)
	n := &Node{Pushed: make(chan *protocol.Block, 16), tb: tb, chain: c, role: role, id: enode.PubkeyToIDV4(&key.PublicKey)}
	config := ledger.Config{
		Rules: c.Rules, Genesis: c.Blocks[0], Cache: Cache, Retain: Retain, Log: log,
		Store: testkit.Must(store.Open(tb.TempDir(), string(role), nil))(tb), Chooser: new(slots.Schedule), Observer: unobserved{},
	}
	switch role.Needs() {
	case protocol.NoWitness:
		config.Full = fullState{c}
	case protocol.Full:
		config.Cache.Capacity = 0
	}
	for _, f := range adjust {
		f(&config)
	}
	reader := &lookup.Reader{
		Ledger: testkit.Must(ledger.Open(tb.Context(), config))(tb), Store: config.Store, Full: config.Full,
		Network: peers.New(host{n}, key, "rig", "", log),
	}
	reader.Network.SetPlan(peers.Plan{})
	gatherer := &gather.Gatherer{Rules: c.Rules, Ledger: reader.Ledger, Store: reader.Store, Network: reader.Network, Log: log}
	n.Server = testkit.Must(serve.New(serve.Config{Rules: c.Rules, BlockCache: blockcache.DefaultSettings(), Reader: reader, Gatherer: gatherer, Vouch: serve.Unvouched}))(tb)
	n.Answers = n.Server

	stopped := make(chan error)
	go func() { stopped <- n.Ledger.Run(tb.Context()) }()
	tb.Cleanup(func() {
		n.Network.Close()
		testkit.Check(tb, <-stopped)
		testkit.Check(tb, n.Store.Close())
	})
	n.Advance(height)
	return n
}

// Advance validates the chain up to a height, and waits for each checkpoint.
func (n *Node) Advance(height uint64) {
	tb := n.tb
	for _, block := range n.chain.Blocks[n.Ledger.HeadRef().Number+1 : height+1] {
		parent := n.Ledger.Head()
		witness, _, err := parent.Prove(tb.Context(), block, testkit.Must(n.chain.Source(parent.Header().Root))(tb))
		testkit.Check(tb, err)
		prepared := testkit.Must(n.Ledger.Prepare(&protocol.Block{
			Sealed: blockid.Sealed{Header: block.Header()}, Body: testkit.Must(rlp.EncodeToBytes(block.Body()))(tb), Witness: witness.Encode(),
		}))(tb)
		testkit.Check(tb, n.Ledger.Import(tb.Context(), nil, prepared))
		if block.NumberU64()%ledger.CheckpointInterval == 0 {
			Await(tb, "a checkpoint", func() bool { return slices.Contains(n.Store.Checkpoints(), prepared.Ref()) })
		}
	}
}

// Connect connects two nodes, and returns the other as n's peer.
func (n *Node) Connect(other *Node, version protocol.Version) *protocol.Peer {
	var ends sync.WaitGroup
	attach := func(node, remote *Node, end *p2p.MsgPipeRW) {
		link := protocol.Link{ID: remote.id, Version: version, MsgReadWriter: end, Close: func() { end.Close() }}
		ends.Go(func() { _ = node.Network.Attach(new(net.TCPAddr), link) }) // tests ask the peer's context
	}
	ours, theirs := p2p.MsgPipe()
	attach(n, other, ours)
	attach(other, n, theirs)
	n.tb.Cleanup(func() {
		ours.Close()
		ends.Wait()
	})
	Await(n.tb, "a connection", func() bool { return n.peer(other) != nil && other.peer(n) != nil })
	return n.peer(other)
}

func (n *Node) peer(other *Node) *protocol.Peer {
	for _, peer := range n.Network.All() {
		if peer.ID() == other.id {
			return peer
		}
	}
	return nil
}

// Await waits for a condition, for long enough on a busy machine.
func Await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for started := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(started) > time.Minute {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

type host struct{ node *Node }

func (h host) Hello() protocol.Hello {
	return protocol.Hello{Role: h.node.role, Head: h.node.Ledger.HeadRef()}
}

func (h host) Serve(peer *protocol.Peer) error       { return peer.Run(h, h.node.Answers) }
func (h host) OnBlock(block *protocol.Block)         { h.node.Pushed <- block }
func (h host) OnHead()                               {}
func (h host) OnTransactions([]protocol.Transaction) {}

// fullState has every block's state from the start.
type fullState struct{ *Chain }

func (fullState) Has(blockid.Ref) bool                       { return true }
func (fullState) Insert(context.Context, *types.Block) error { return nil }
func (fullState) SetHead(blockid.Ref) error                  { return nil }

type unobserved struct{}

func (unobserved) OnBlock(*types.Header, status.Block, bool) {}
func (unobserved) OnTree(status.Head, *store.Change)         {}
