package node

import (
	"context"
	"maps"
	"math/big"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

// slotClearer multiplies each slot by the call's value.
var slotClearer = sweeper{common.Address{0x56}, "8054340281555f", 0, 7400}

func word(n int) common.Hash { return common.BigToHash(big.NewInt(int64(n))) }

func withContracts(count int) func(*genesis.Genesis) {
	return func(g *genesis.Genesis) { maps.Copy(g.Ethereum.Alloc, sweptAccounts(count)) }
}

func withSlots(contract sweeper, count int) func(*genesis.Genesis) {
	return func(g *genesis.Genesis) {
		storage := make(map[common.Hash]common.Hash)
		for i := range count {
			storage[word(i)] = word(1 + i)
		}
		g.Ethereum.Alloc[contract.address] = types.Account{Balance: new(big.Int), Code: contract.code(), Storage: storage}
	}
}

func roomyCache(g *genesis.Genesis) { g.Cache.Capacity = 30_000 }

// heavyCall outbids the other transactions of the tests.
func (f *forge) heavyCall(from int, nonce uint64, s sweep, value int64) *types.Transaction {
	data := s.data(nonce)
	data.Value = big.NewInt(value)
	return f.sign(from, data)
}

// expectNext has a shallow producer make a block, which is to hold all of txs and cost few requests.
func (f *forge) expectNext(n *testNode, mostRequests uint64, txs ...*types.Transaction) {
	f.t.Helper()
	before := n.Status().ProviderRequests
	if block := f.produceOn(n); len(block.Transactions()) != len(txs) {
		f.t.Fatalf("block %d has %d transactions of %d", block.Number(), len(block.Transactions()), len(txs))
	}
	requests := n.Status().ProviderRequests - before
	if f.t.Logf("block %d took %d requests", n.height(), requests); requests > mostRequests {
		f.t.Errorf("want at most %d", mostRequests)
	}
}

// shallowProducer returns one that has the forge as its provider, and the system contracts in its cache.
func (f *forge) shallowProducer() *testNode {
	n := f.add(shallow, withKey(0))
	f.testNet.connect(f.maker, n)
	f.produceOn(n)
	return n
}

// The transaction reads 37 MB of code. It comes from a peer, and then from the disk,
// when its accounts are cached and nearly all of its code is not.
func TestTransactionThatReadsMuchCodeIsIncluded(t *testing.T) {
	testkit.Long(t)
	const contracts = 1500
	f := newForge(t, longSlots, roomyCache, withContracts(contracts))
	n := f.shallowProducer()
	for nonce, arrive := range []func(*types.Transaction){
		func(tx *types.Transaction) { f.submit(f.maker, tx) },
		func(tx *types.Transaction) {
			f.submit(n, tx)
			f.restart(n)
			f.testNet.connect(f.maker, n)
		},
	} {
		heavy, light := f.heavyCall(0, uint64(nonce), sweep{sizeSweeper, 0, contracts}, 0), f.tokenPayment(1, 2, uint64(nonce))
		f.submit(n, light)
		arrive(heavy)
		f.awaitPool(n, 2)
		f.expectNext(n, 12, heavy, light)
	}
}

// The provider has time for one transaction of each request.
func TestTransactionsThatReadManySlotsAreIncluded(t *testing.T) {
	testkit.Long(t)
	const each = 6900
	f := newForge(t, longSlots, withSlots(slotSweeper, 4*each))
	f.maker.server.AnswerState = func(ctx context.Context, q protocol.GetState) []byte {
		q.Transactions = q.Transactions[:min(1, len(q.Transactions))]
		return f.maker.supply.State(ctx, q)
	}
	n := f.shallowProducer()
	var txs []*types.Transaction
	for i := range 4 {
		txs = append(txs, f.heavyCall(i, 0, sweep{slotSweeper, i * each, each}, 0))
		f.submit(n, txs[i])
	}
	f.expectNext(n, 12, txs...)
}

// The slots are cached, so the transaction lacks nothing. The block's root lacks hundreds of siblings.
func TestTransactionThatClearsManySlotsIsIncluded(t *testing.T) {
	const cleared = 2000
	f := newForge(t, longSlots, roomyCache, withSlots(slotClearer, 4*cleared))
	n := f.shallowProducer()
	for nonce, value := range []int64{1, 0} {
		tx := f.heavyCall(0, uint64(nonce), sweep{slotClearer, 0, cleared}, value)
		f.submit(n, tx)
		f.expectNext(n, 20, tx)
	}
	if left := must(f.maker.client.StorageAt(t.Context(), slotClearer.address, word(cleared-1), nil))(t); common.BytesToHash(left) != (common.Hash{}) {
		t.Errorf("the last slot holds %x", left)
	}
}
