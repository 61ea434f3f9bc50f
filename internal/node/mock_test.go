package node

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/proof"
)

const forgeProducers = 3

// forge makes blocks on demand, in slots that are long past, on a producer that
// talks to nobody. Mocks serve them, faithfully or not.
type forge struct {
	*testNet
	maker *testNode
	slot  uint64
}

func newForge(t *testing.T, adjust ...func(*genesis.Genesis)) *forge {
	net := newTestNet(t, forgeProducers)
	net.genesis.BlockTime = time.Second
	net.genesis.Ethereum.Timestamp -= 3600
	for _, f := range adjust {
		f(net.genesis)
	}
	return &forge{testNet: net, maker: net.add(producer)}
}

func (n *testNode) devnet() *devnet { return n.kind.(*devnet) }

// victim starts a node that admits all peers and does not produce.
func (f *forge) victim(role protocol.Role) *testNode {
	n := f.add(role)
	n.Obey(control.Orders{Paused: true})
	return n
}

// extend adds blocks of three transactions, by one producer after another.
func (f *forge) extend(count int) {
	for range count {
		for range 3 {
			if err := f.maker.pool.Submit(f.t.Context(), f.nextTransaction(len(f.sent)*7%testAccounts)); err != nil {
				f.t.Fatal(err)
			}
		}
		f.mine()
	}
}

// mine adds a block of what waits in the maker's pool.
func (f *forge) mine() *types.Block {
	key := testKey("producer", int(f.maker.height()+1)%forgeProducers)
	f.slot = f.maker.devnet().schedule.NextWin(addressOf(key), f.slot)
	block := must(f.maker.geth.Build(f.maker.ledger.Head().Header(), f.maker.devnet().schedule.Timestamp(f.slot), addressOf(key)))(f.t)
	full := must(f.maker.server.FullWitness(f.t.Context(), block))(f.t)
	if err := f.maker.ledger.Import(f.t.Context(), nil, ledger.Produced(block, must(slots.Sign(block.Header(), key))(f.t).Seal, full.Witness)); err != nil {
		f.t.Fatal(err)
	}
	if number := block.NumberU64(); number%ledger.CheckpointInterval == 0 {
		waitFor(f.t, "a checkpoint", func() bool { all := f.maker.store.Checkpoints(); return len(all) > 0 && all[0].Number == number })
	}
	return block
}

func (f *forge) ref(number uint64) blockid.Ref {
	ref, _ := f.maker.store.Canonical(number)
	return ref
}

// block returns a block as a node of the role would be sent it.
func (f *forge) block(number uint64, role protocol.Role) protocol.Block {
	ref := f.ref(number)
	sealed, _ := f.maker.store.Header(ref)
	witness, _ := f.maker.server.Witness(f.t.Context(), protocol.GetWitness{Block: ref, Kind: role.Needs()}, protocol.Version2)
	return protocol.Block{Sealed: sealed, Body: f.maker.store.Body(ref), Witness: witness}
}

// resealed returns a block with a changed header, sealed by its own producer.
func (f *forge) resealed(block protocol.Block, change func(*types.Header)) protocol.Block {
	header := types.CopyHeader(block.Sealed.Header)
	key := testKey("producer", int(header.Number.Uint64()%forgeProducers))
	change(header)
	block.Sealed = must(slots.Sign(header, key))(f.t)
	return block
}

func encodeBody(t testing.TB, txs types.Transactions) []byte {
	return must(rlp.EncodeToBytes(&types.Body{Transactions: txs, Withdrawals: types.Withdrawals{}}))(t)
}

// mock is a peer that sends what a test tells it to.
type mock struct {
	*protocol.Peer
	hello     protocol.Hello
	server    protocol.Server
	connected chan *protocol.Peer

	mu      sync.Mutex
	relayed map[common.Hash]protocol.Transaction
}

// connect returns a mock that claims the genesis block as its head.
func (f *forge) connect(victim *testNode, role protocol.Role, server protocol.Server) *mock {
	m := &mock{
		hello:     protocol.Hello{Role: role, Terms: victim.terms, Head: f.ref(0), Forks: host{victim.Node}.Hello().Forks},
		server:    server,
		connected: make(chan *protocol.Peer, 1),
		relayed:   make(map[common.Hash]protocol.Transaction),
	}
	network := peers.New(m, must(crypto.GenerateKey())(f.t), "mock", "", slog.New(slog.DiscardHandler))
	if err := network.Listen(peers.Limits{}); err != nil {
		f.t.Fatal(err)
	}
	f.t.Cleanup(network.Close)
	network.SetPlan(peers.Plan{Dial: enodes(victim)})
	ctx, stopDialing := context.WithTimeout(f.t.Context(), deadline)
	defer stopDialing()
	go func() {
		defer stopDialing()
		select {
		case m.Peer = <-m.connected:
		case <-ctx.Done():
		}
	}()
	if network.Dial(ctx); m.Peer == nil {
		f.t.Fatal("the mock could not connect")
	}
	m.flush(f.t)
	return m
}

func (f *forge) honest(victim *testNode) *mock { return f.connect(victim, producer, f.maker.server) }

func (m *mock) Hello() protocol.Hello { return m.hello }

func (m *mock) Serve(peer *protocol.Peer) error {
	select {
	case m.connected <- peer:
	default:
	}
	return peer.Run(m, m.server)
}

func (m *mock) OnHead()                 {}
func (m *mock) OnBlock(*protocol.Block) {}

func (m *mock) OnTransactions(txs []protocol.Transaction) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, tx := range txs {
		m.relayed[crypto.Keccak256Hash(tx.Encoded)] = tx
	}
}

func (m *mock) received(tx *types.Transaction) (protocol.Transaction, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	relayed, found := m.relayed[tx.Hash()]
	return relayed, found
}

func (m *mock) awaitRelay(t testing.TB, tx *types.Transaction) (relayed protocol.Transaction) {
	t.Helper()
	waitFor(t, "a relayed transaction", func() (found bool) { relayed, found = m.received(tx); return found })
	return relayed
}

// flush returns once the victim has read all that the mock has sent.
func (m *mock) flush(t testing.TB) {
	t.Helper()
	if _, err := m.Witness(t.Context(), protocol.GetWitness{}); !errors.Is(err, protocol.ErrUnavailable) && !errors.Is(err, protocol.ErrTimeout) {
		t.Fatal(err)
	}
}

// awaitDrop waits until the victim has dropped the mock, for the given reason.
func (m *mock) awaitDrop(t testing.TB, victim *testNode, reason string) {
	t.Helper()
	waitFor(t, "the mock to be dropped", func() bool { return m.Context().Err() != nil })
	victim.log.await(t, reason)
}

// liar is a server whose answers a test may replace.
type liar struct {
	protocol.Server
	blocks     func() []*protocol.Block
	witness    func([]byte) []byte
	parts      func(protocol.GetParts, *proof.Witness) *proof.Witness
	checkpoint func(*protocol.Checkpoint)
	snapshot   func(blockid.Ref) []byte
	proof      func(protocol.GetProof) [][]byte
	code       []byte
}

func (l liar) Blocks(ctx context.Context, query protocol.GetBlocks, version protocol.Version) []*protocol.Block {
	if l.blocks != nil {
		return l.blocks()
	}
	return l.Server.Blocks(ctx, query, version)
}

func (l liar) Witness(ctx context.Context, query protocol.GetWitness, version protocol.Version) ([]byte, int) {
	witness, withheld := l.Server.Witness(ctx, query, version)
	if l.witness != nil {
		witness = l.witness(witness)
	}
	return witness, withheld
}

func (l liar) Parts(ctx context.Context, query protocol.GetParts) *proof.Witness {
	parts := l.Server.Parts(ctx, query)
	if l.parts != nil && parts != nil {
		return l.parts(query, parts)
	}
	return parts
}

func (l liar) Checkpoint(ctx context.Context) *protocol.Checkpoint {
	checkpoint := l.Server.Checkpoint(ctx)
	if l.checkpoint != nil {
		l.checkpoint(checkpoint)
	}
	return checkpoint
}

func (l liar) SnapshotPart(ctx context.Context, query protocol.GetSnapshotPart) *protocol.SnapshotPart {
	if l.snapshot != nil {
		return &protocol.SnapshotPart{Data: l.snapshot(query.Block), Last: true}
	}
	return l.Server.SnapshotPart(ctx, query)
}

func (l liar) Proof(ctx context.Context, query protocol.GetProof) [][]byte {
	if l.proof != nil {
		return l.proof(query)
	}
	return l.Server.Proof(ctx, query)
}

func (l liar) Code(ctx context.Context, query protocol.GetCode) []byte {
	if l.code != nil {
		return l.code
	}
	return l.Server.Code(ctx, query)
}

// staller takes requests for blocks and proofs, and never answers.
type staller struct {
	protocol.Server
	asked chan struct{}
}

func (s staller) stall(ctx context.Context) {
	select {
	case s.asked <- struct{}{}:
	default:
	}
	<-ctx.Done()
}

func (s staller) Blocks(ctx context.Context, _ protocol.GetBlocks, _ protocol.Version) []*protocol.Block {
	s.stall(ctx)
	return nil
}

func (s staller) Proof(ctx context.Context, _ protocol.GetProof) [][]byte {
	s.stall(ctx)
	return nil
}

// awaitHead waits until a node has one of the forge's blocks as its head.
func (f *forge) awaitHead(n *testNode, number uint64) {
	f.t.Helper()
	waitFor(f.t, "the forge's block", func() bool { return n.ledger.HeadRef() == f.ref(number) })
}

// catchUp gives a node the forge's whole chain, from an honest mock, and checks
// that it arrives at the same cache.
func (f *forge) catchUp(n *testNode) *mock {
	f.t.Helper()
	m := f.honest(n)
	m.SendHead(f.maker.ledger.HeadRef())
	f.converge(f.maker.height(), f.maker, n)
	return m
}
