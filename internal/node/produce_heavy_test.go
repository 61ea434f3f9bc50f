package node

import (
	"context"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/genesis"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/testkit"
)

// These contracts take two words, first and end, and do something for each number between.
var (
	codeReader  = common.Address{0xc1} // reads the code at that address
	slotReader  = common.Address{0xc2} // reads that slot
	slotClearer = common.Address{0xc3} // multiplies that slot by the call's value
)

const firstContract = 0x10000

// eachNumber returns code that runs a body, which consumes the number on top of the stack.
func eachNumber(body ...vm.OpCode) []byte {
	p, loop := program.New().Push(0).Op(vm.CALLDATALOAD).Jumpdest()
	p.Op(vm.DUP1).Op(body...).Push(1).Op(vm.ADD, vm.DUP1).Push(32).Op(vm.CALLDATALOAD, vm.GT)
	return p.Push(loop).Op(vm.JUMPI).Bytes()
}

func numbered(n int) common.Hash { return common.BigToHash(big.NewInt(int64(n))) }

func withContracts(count int) func(*genesis.Genesis) {
	return func(g *genesis.Genesis) {
		g.Ethereum.Alloc[codeReader] = types.Account{Balance: new(big.Int), Code: eachNumber(vm.EXTCODESIZE, vm.POP)}
		for i := firstContract; i < firstContract+count; i++ {
			code := make([]byte, params.MaxCodeSize)
			_, _ = rand.NewChaCha8(numbered(i)).Read(code[1:])
			g.Ethereum.Alloc[common.BytesToAddress(numbered(i).Bytes())] = types.Account{Balance: new(big.Int), Code: code}
		}
	}
}

func withSlots(contract common.Address, count int, body ...vm.OpCode) func(*genesis.Genesis) {
	return func(g *genesis.Genesis) {
		storage := make(map[common.Hash]common.Hash)
		for i := range count {
			storage[numbered(i)] = numbered(1 + i)
		}
		g.Ethereum.Alloc[contract] = types.Account{Balance: new(big.Int), Code: eachNumber(body...), Storage: storage}
	}
}

func roomyCache(g *genesis.Genesis) { g.Cache.Capacity = 30_000 }

// heavyCall outbids the other transactions of the tests.
func (f *forge) heavyCall(from int, nonce uint64, to common.Address, first, end int, value int64) *types.Transaction {
	return f.sign(from, &types.DynamicFeeTx{
		Nonce: nonce, To: &to, Data: slices.Concat(numbered(first).Bytes(), numbered(end).Bytes()), Value: big.NewInt(value),
		Gas: 14_900_000, GasTipCap: big.NewInt(1000), GasFeeCap: big.NewInt(2 * params.GWei),
	})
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
		heavy, light := f.heavyCall(0, uint64(nonce), codeReader, firstContract, firstContract+contracts, 0), f.tokenPayment(1, 2, uint64(nonce))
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
	f := newForge(t, longSlots, withSlots(slotReader, 4*each, vm.SLOAD, vm.POP))
	f.maker.server.AnswerState = func(ctx context.Context, q protocol.GetState) []byte {
		q.Transactions = q.Transactions[:min(1, len(q.Transactions))]
		return f.maker.supply.State(ctx, q)
	}
	n := f.shallowProducer()
	var txs []*types.Transaction
	for i := range 4 {
		txs = append(txs, f.heavyCall(i, 0, slotReader, i*each, (i+1)*each, 0))
		f.submit(n, txs[i])
	}
	f.expectNext(n, 12, txs...)
}

// The slots are cached, so the transaction lacks nothing. The block's root lacks hundreds of siblings.
func TestTransactionThatClearsManySlotsIsIncluded(t *testing.T) {
	const cleared = 2000
	f := newForge(t, longSlots, roomyCache, withSlots(slotClearer, 4*cleared, vm.DUP1, vm.SLOAD, vm.CALLVALUE, vm.MUL, vm.SWAP1, vm.SSTORE))
	n := f.shallowProducer()
	for nonce, value := range []int64{1, 0} {
		tx := f.heavyCall(0, uint64(nonce), slotClearer, 0, cleared, value)
		f.submit(n, tx)
		f.expectNext(n, 20, tx)
	}
	if left := must(f.maker.client.StorageAt(t.Context(), slotClearer, numbered(cleared-1), nil))(t); common.BytesToHash(left) != (common.Hash{}) {
		t.Errorf("the last slot holds %x", left)
	}
}
