package node

import (
	"bytes"
	"context"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
)

func withKey(producer int) func(*Config) {
	return func(c *Config) { c.ProducerKey = testKey("producer", producer) }
}

// longSlots keeps a busy machine from cutting a block short.
func longSlots(g *genesis.Genesis) { g.BlockTime = 20 * time.Second }

// produceOn has a shallow producer rehearse and fill its next slot, and waits
// until the forge's go-ethereum has accepted the block.
func (f *forge) produceOn(n *testNode) *types.Block {
	f.t.Helper()
	producer, parent := addressOf(n.config.ProducerKey), n.ledger.Head()
	f.slot = n.devnet().schedule.NextWin(producer, f.slot)
	waitFor(f.t, "a block", func() bool {
		return n.devnet().builder.Rehearse(f.t.Context(), n.devnet().draft(parent, f.slot, producer), n.pool.Pending()) == nil &&
			n.devnet().produceIn(f.t.Context(), parent, f.slot, producer) == nil
	})
	head := n.ledger.HeadRef()
	waitFor(f.t, "go-ethereum to accept the block", func() bool { return f.maker.ledger.HeadRef() == head })
	return n.store.Block(head)
}

func (net *testNet) tokenPayment(from, to int, nonce uint64) *types.Transaction {
	return net.sign(from, &types.DynamicFeeTx{
		Nonce: nonce, To: &token, Data: workload.TokenTransfer(addressOf(testKey("account", to)), big.NewInt(5)),
		Gas: workload.TokenTransferGas, GasTipCap: big.NewInt(1), GasFeeCap: big.NewInt(2 * params.GWei),
	})
}

func (f *forge) submit(n *testNode, tx *types.Transaction) {
	f.t.Helper()
	if err := n.pool.Submit(f.t.Context(), tx); err != nil {
		f.t.Fatal(err)
	}
}

// The stateless node has only a shallow producer to get its witnesses from.
func TestShallowProducersRunANetwork(t *testing.T) {
	net := newTestNet(t, 2)
	provider, first, second := net.add(protocol.Provider), net.add(shallow, withKey(0)), net.add(shallow, withKey(1))
	leaf := net.add(stateless)
	leaf.Obey(control.Orders{Peers: enodes(first), Paused: true})
	all := []*testNode{provider, first, second}
	net.nodes = all // so that the leaf is not cut off
	net.grow(20, allAccounts, all...)
	net.settle(all...)
	net.converge(provider.height(), provider, leaf)
	net.checkNoFaults()
	if first.geth != nil || first.Status().BuiltTransactions+second.Status().BuiltTransactions < uint64(len(net.sent)) {
		t.Errorf("of %d transactions, the producers count %+v and %+v", len(net.sent), first.Status().Supply, second.Status().Supply)
	}
}

func TestShallowProducerWaitsForAProvider(t *testing.T) {
	net := newTestNet(t, 1)
	n, provider := net.add(shallow, withKey(0)), net.add(protocol.Provider)
	net.order(3, n)
	n.log.await(t, "No provider is in reach")
	if s := n.Status(); !s.NoProvider || s.Height > 0 {
		t.Errorf("no_provider is %t at height %d", s.NoProvider, s.Height)
	}
	net.grow(3, nil, n, provider)
	n.log.await(t, "A provider is in reach again")
	if n.Status().NoProvider {
		t.Error("no_provider is still set")
	}
}

// Whatever node a wallet sends to, the producer needs to ask for nothing. The
// second payment finds all in the cache.
func TestTransactionBringsItsState(t *testing.T) {
	for _, role := range []protocol.Role{producer, protocol.Provider, shallow, stateless} {
		t.Run(string(role), func(t *testing.T) {
			f := newForge(t, longSlots)
			entrance, builder := f.maker, f.add(shallow, withKey(0))
			if role != producer {
				entrance = f.add(role)
			}
			f.testNet.connect(f.nodes...)
			for nonce := range uint64(2) {
				tx := f.tokenPayment(1, 2, nonce)
				f.submit(entrance, tx)
				f.awaitPool(builder, 1)
				if block := f.produceOn(builder); block.Transaction(tx.Hash()) == nil {
					t.Fatalf("block %d lacks the payment", block.Number())
				}
				f.awaitHead(entrance, nonce+1)
			}
			if s := builder.Status(); s.BuiltTransactions != 2 || s.AssistedTransactions != 0 {
				t.Errorf("the producer counts %+v", s.Supply)
			}
			// The genesis block's cache is empty, so the first witness is a stateless one.
			s := entrance.Status()
			if s.WitnessedTransactions != 2 || s.BareTransactions != 1 || s.TransactionWitnessBytes <= uint64(len(workload.TokenCode())) ||
				s.StatelessTransactionWitnessBytes < 2*s.TransactionWitnessBytes {
				t.Errorf("the wallet's node counts %+v", s.Supply)
			}
		})
	}
}

// behind is a provider that lacks one block.
type behind struct {
	protocol.Server
	lacks common.Hash
}

func (b behind) State(ctx context.Context, query protocol.GetState) []byte {
	if query.Block == b.lacks {
		return nil
	}
	return b.Server.State(ctx, query)
}

func TestWitnessIsMadeOnTheHeadOfAProviderThatIsBehind(t *testing.T) {
	f := newForge(t, longSlots)
	f.extend(2)
	n := f.victim(shallow)
	listener := f.connect(n, shallow, mute{f.maker.server})
	for number := range uint64(2) {
		listener.SendBlock(f.block(number+1, shallow))
	}
	f.awaitHead(n, 2)
	provider := f.connect(n, protocol.Provider, behind{f.maker.server, f.ref(2).Hash})
	provider.SendHead(f.ref(1))
	provider.flush(t)
	tx := f.tokenPayment(50, 51, 0)
	f.submit(n, tx)
	if got := listener.awaitRelay(t, tx); got.Block != f.ref(1).Hash || n.Status().WitnessedTransactions != 1 {
		t.Errorf("a witness of %d bytes on block %s; the node counts %+v", len(got.Witness), got.Block, n.Status().Supply)
	}
}

// relayed returns a transaction as the forge would send it to a shallow peer.
func (f *forge) relayed(tx *types.Transaction) protocol.Transaction {
	encoded, head := must(tx.MarshalBinary())(f.t), f.maker.ledger.Head()
	query := protocol.GetState{Block: head.Hash(), Kind: protocol.Stripped, Transactions: [][]byte{encoded}}
	return protocol.Transaction{Encoded: encoded, Block: head.Hash(), Witness: f.maker.server.State(f.t.Context(), query)}
}

// A peer is first with an honest transaction, and gives it a bad witness.
func TestBadWitnessDoesNotCostTheTransaction(t *testing.T) {
	const padding = 40 << 10
	junk := func(size int) (codes [][]byte) {
		rng := rand.NewChaCha8([32]byte{})
		for range size >> 10 {
			codes = append(codes, make([]byte, 1<<10))
			_, _ = rng.Read(codes[len(codes)-1])
		}
		return codes
	}
	edit := func(change func(*proof.Witness)) func(*forge, *protocol.Transaction) {
		return func(f *forge, tx *protocol.Transaction) {
			witness, _, err := tx.Open(1 << 20)
			if err != nil {
				f.t.Fatal(err)
			}
			change(witness)
			tx.Witness = witness.EncodeCompact()
		}
	}
	for name, c := range map[string]struct {
		spoil func(*forge, *protocol.Transaction)
		fault bool
	}{
		"none":            {spoil: func(_ *forge, tx *protocol.Transaction) { tx.Witness = nil }},
		"another's":       {spoil: func(f *forge, tx *protocol.Transaction) { tx.Witness = f.relayed(f.payment(9, 0, nil)).Witness }},
		"unknown block":   {spoil: func(_ *forge, tx *protocol.Transaction) { tx.Block, tx.Witness = common.Hash{1}, nil }},
		"false code":      {spoil: edit(func(w *proof.Witness) { w.Codes = [][]byte{append(bytes.Clone(w.Codes[0]), 0)} })},
		"only junk":       {spoil: edit(func(w *proof.Witness) { *w = proof.Witness{Codes: junk(padding)} })},
		"padded":          {spoil: edit(func(w *proof.Witness) { w.Codes = append(w.Codes, junk(padding)...) })},
		"malformed":       {fault: true, spoil: func(_ *forge, tx *protocol.Transaction) { tx.Witness = tx.Witness[:len(tx.Witness)/2] }},
		"above the limit": {fault: true, spoil: edit(func(w *proof.Witness) { w.Codes = append(w.Codes, junk(600<<10)...) })},
	} {
		t.Run(name, func(t *testing.T) {
			f := newForge(t, longSlots)
			n := f.add(shallow, withKey(0))
			f.testNet.connect(f.maker, n)
			bad, honest := f.connect(n, shallow, mute{f.maker.server}), f.connect(n, shallow, mute{f.maker.server})
			tx := f.tokenPayment(1, 2, 0)
			good := f.relayed(tx)
			spoilt := good
			c.spoil(f, &spoilt)

			bad.SendTransactions([]protocol.Transaction{spoilt})
			if c.fault {
				bad.awaitDrop(t, n, "the witness of transaction")
			} else if passed := honest.awaitRelay(t, tx); len(passed.Witness) > len(good.Witness) {
				t.Errorf("the node passed on %d bytes, and the true witness has %d", len(passed.Witness), len(good.Witness))
			}
			honest.SendTransactions([]protocol.Transaction{good})
			f.awaitPool(n, 1)
			waitFor(t, "the true witness to be kept", func() bool { return !n.supply.Wants(tx.Hash()) })
			if _, kept, _ := n.supply.Outgoing(tx.Hash()); !bytes.Equal(kept, good.Witness) {
				t.Errorf("the node keeps %d bytes, want the true %d", len(kept), len(good.Witness))
			}
			if f.produceOn(n).Transaction(tx.Hash()) == nil {
				t.Error("the transaction is not in the next block")
			}
		})
	}
}

// Each of these transactions claims 16 million gas, so a peer's allowance covers
// 15 at once. The rest are admitted unverified, and still get their block.
func TestPeerCannotHaveWitnessesVerifiedWithoutEnd(t *testing.T) {
	f := newForge(t, longSlots)
	n := f.add(shallow, withKey(0))
	f.testNet.connect(f.maker, n)
	var txs []*types.Transaction
	var message []protocol.Transaction
	for i := range 4 * testAccounts {
		txs = append(txs, f.sign(i%testAccounts, &types.LegacyTx{Nonce: uint64(i / testAccounts), To: &common.Address{0xaa}, Gas: 16e6, GasPrice: big.NewInt(params.GWei)}))
		message = append(message, f.relayed(txs[i]))
	}
	flooder, began := f.connect(n, shallow, mute{f.maker.server}), time.Now()
	flooder.SendTransactions(message)
	f.awaitPool(n, len(txs))
	verified := len(slices.DeleteFunc(slices.Clone(txs), func(tx *types.Transaction) bool { return n.supply.Wants(tx.Hash()) }))
	if most := 15 + int(time.Since(began).Seconds()*60/16); verified < 15 || verified > most {
		t.Errorf("%d witnesses were verified, want 15 to %d", verified, most)
	}
	if block := f.produceOn(n); len(block.Transactions()) != len(txs) {
		t.Errorf("the block has %d transactions of %d", len(block.Transactions()), len(txs))
	}
}
