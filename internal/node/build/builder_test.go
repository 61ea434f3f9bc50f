package build_test

import (
	"bytes"
	"errors"
	"maps"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/build"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/internal/testkit"
)

const roomy = 10_000 // a cache that evicts nothing

func set(slot, value int) []byte { return slices.Concat(word(slot).Bytes(), word(value).Bytes()) }

// payment is of ether or of tokens, between accounts that exist.
func (w *world) payment(rng *rand.Rand, from int, nonce uint64) *types.Transaction {
	to := w.address(rng.IntN(len(w.keys)))
	if rng.IntN(2) == 0 {
		return w.call(from, nonce, to, nil)
	}
	return w.call(from, nonce, token, workload.TokenTransfer(to, big.NewInt(5)))
}

// start makes a block that caches the system contracts and the coinbase, and
// then forgets all that is not in the cache.
func (w *world) start() {
	tx := w.call(len(w.keys)-1, 0, producer, nil)
	w.relay(tx)
	w.produce(tx)
	clear(w.supply.parts)
	w.supply.witnesses, w.supply.one = 0, 0
}

func (w *world) rehearse(txs ...*types.Transaction) {
	w.t.Helper()
	if err := w.builder.Rehearse(w.t.Context(), w.draft(), w.pending(txs)); err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) expect(built *build.Built, postponed int, txs ...*types.Transaction) {
	w.t.Helper()
	if got := built.Transactions(); !slices.Equal(got, txs) || built.Postponed != postponed {
		w.t.Fatalf("block %d has %d transactions and postpones %d, want %d and %d", built.Number(), len(got), built.Postponed, len(txs), postponed)
	}
}

func TestBlocksAreThoseOfGoEthereumsMiner(t *testing.T) {
	for _, capacity := range []int{1, 30, roomy} {
		w, rng := newWorld(t, 100, capacity), rand.New(rand.NewPCG(1, uint64(capacity)))
		nonces := map[int]uint64{}
		for range 12 {
			var txs []*types.Transaction
			for _, from := range rng.Perm(100)[:8] {
				if nonces[from] > 0 {
					txs = append(txs, w.payment(rng, from, nonces[from]-1)) // used
				}
				txs = append(txs,
					w.payment(rng, from, nonces[from]),
					w.call(from, nonces[from]+1, setter, set(rng.IntN(12), rng.IntN(2))),
					w.call(from, nonces[from]+2, pointer, word(rng.IntN(200)).Bytes()[:32*rng.IntN(2)]),
					w.payment(rng, from, nonces[from]+4)) // behind a gap
				nonces[from] += 3
			}
			want := w.mine(w.pending(txs))
			w.rehearse(txs...)
			w.supply.down = true
			if got := w.produce(txs...); got.Hash() != want.Hash() || len(want.Transactions()) != 24 {
				t.Fatalf("cache of %d, block %d: %d transactions, and the miner's has %d", capacity, got.Number(), len(got.Transactions()), len(want.Transactions()))
			}
			w.supply.down = false
			clear(w.supply.parts)
		}
	}
}

func TestTransactionOnCachedStateIsBare(t *testing.T) {
	w := newWorld(t, 100, roomy)
	pay := func(nonce uint64) *types.Transaction {
		return w.call(0, nonce, token, workload.TokenTransfer(w.address(1), big.NewInt(5)))
	}
	first := w.relay(pay(0))
	w.produce(pay(0))
	// Its nonce is not due, and it cannot pay the base fee.
	cheap := types.MustSignNewTx(w.keys[0], types.LatestSigner(w.rules), &types.LegacyTx{Nonce: 9, To: new(w.address(50)), Gas: params.TxGas, GasPrice: big.NewInt(1)})
	if second, third := w.relay(pay(1)), w.relay(cheap); first <= len(workload.TokenCode()) || second != 0 || third == 0 {
		t.Errorf("the witnesses have %d, %d and %d bytes", first, second, third)
	}
}

func TestTrialStopsAtItsLimit(t *testing.T) {
	w := newWorld(t, 100, roomy)
	tx := w.call(0, 0, token, workload.TokenTransfer(w.address(1), big.NewInt(5)))
	size := w.relay(tx)
	if reads := w.draft().Try(t.Context(), fetch.Limit(w.source(w.head), size), tx); reads.Err != nil {
		t.Error(reads.Err)
	}
	if reads := w.draft().Try(t.Context(), fetch.Limit(w.source(w.head), size-1), tx); !errors.Is(reads.Err, fetch.ErrTooMuch) || reads.Size() == 0 || reads.Size() >= size {
		t.Errorf("read %d of %d bytes: %v", reads.Size(), size, reads.Err)
	}
}

// The witnesses are made at b. Whatever has been written since, on either branch,
// is in that branch's cache.
//
//	a ─ b ─ ● ─ ● ─ ● ─ x
//	    └── ● ─ ● ─ ● ─ y
//	└────── ● ─ ● ─ ● ─ z     b is empty, or z would lack what b had cached
func TestOldWitnessesNeedNoRefreshing(t *testing.T) {
	w, rng := newWorld(t, 400, roomy), rand.New(rand.NewPCG(2, 2))
	w.start()
	a := w.head
	w.produce()
	b := w.head
	var old []*types.Transaction
	for from := range 40 {
		old = append(old, w.payment(rng, from, 0))
	}
	w.relay(old...)
	witnesses := maps.Clone(w.supply.parts)
	for _, fork := range []*chain.State{b, b, a} {
		w.head, w.supply.down = fork, false
		for nonce := range uint64(3) {
			var others []*types.Transaction
			for from := 100; from < 130; from++ {
				others = append(others, w.payment(rng, from, nonce))
			}
			w.relay(others...)
			w.expect(w.produce(others...), 0, others...)
		}
		w.supply.parts, w.supply.down = maps.Clone(witnesses), true
		w.expect(w.produce(old...), 0, old...)
	}
}

// Each case leaves a transaction whose witness was whole, and no longer is.
func TestOutdatedWitnessFallsBackToAProvider(t *testing.T) {
	between := func(w *world, txs ...*types.Transaction) {
		kept := maps.Clone(w.supply.parts)
		w.rehearse(txs...)
		w.expect(w.produce(txs...), 0, txs...)
		w.supply.parts = kept
	}
	for name, c := range map[string]struct {
		capacity int
		outdate  func(*world) *types.Transaction
	}{
		"eviction": {40, func(w *world) *types.Transaction {
			between(w, w.call(0, 0, w.address(1), nil))
			tx := w.call(0, 1, w.address(1), nil)
			if size := w.relay(tx); size > 0 {
				w.t.Fatalf("a witness of %d bytes", size)
			}
			var others []*types.Transaction
			for from := 10; from < 60; from++ {
				others = append(others, w.call(from, 0, producer, nil))
			}
			between(w, others...)
			return tx
		}},
		// The sender's leaf moves down a level, and so is a new node.
		"a neighbour's insertion": {roomy, func(w *world) *types.Transaction {
			tx := w.call(0, 0, producer, nil)
			w.relay(tx)
			var neighbour common.Address
			for i, key := 1000, crypto.Keccak256(w.address(0).Bytes()); !bytes.HasPrefix(crypto.Keccak256(neighbour[:]), key[:2]); i++ {
				neighbour = common.BigToAddress(big.NewInt(int64(i)))
			}
			between(w, w.call(10, 0, neighbour, nil))
			return tx
		}},
		"a changed path": {roomy, func(w *world) *types.Transaction {
			tx := w.call(0, 0, pointer, nil)
			w.relay(tx)
			between(w, w.call(10, 0, pointer, word(77).Bytes()))
			return tx
		}},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 100, c.capacity)
			w.start()
			tx, other := c.outdate(w), w.call(70, 0, producer, nil)
			w.relay(other)
			w.supply.witnesses = 0
			w.expect(w.produce(tx, other), 1, other)
			if _, cached := w.head.Cache().Account(w.address(0)); cached || w.supply.witnesses > 0 {
				t.Errorf("the sender that was left out is cached: %t; %d witnesses were waited for", cached, w.supply.witnesses)
			}
			w.rehearse(tx)
			w.expect(w.produce(tx), 0, tx)
			if w.supply.witnesses != 1 {
				t.Errorf("%d witnesses were fetched", w.supply.witnesses)
			}
		})
	}
}

func TestPathThatChangesWithinTheBlock(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	txs := []*types.Transaction{w.call(0, 0, pointer, word(77).Bytes()), w.call(1, 0, pointer, nil)}
	w.relay(txs...)
	w.rehearse(txs...)
	w.supply.down = true
	if w.expect(w.produce(txs...), 0, txs...); w.supply.one == 0 {
		t.Error("no node was fetched")
	}
}

func TestDeletionWaitsForItsSibling(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	// The setter has two slots, so deleting one collapses their branch.
	deletion, next := w.call(1, 0, setter, set(1, 0)), w.call(1, 1, producer, nil)
	before, after := w.call(0, 0, producer, nil), w.call(2, 0, producer, nil)
	w.relay(before, deletion, next, after)
	w.supply.down = true
	w.expect(w.produce(before, deletion, next, after), 1, before, after)
	w.supply.down = false
	if w.expect(w.produce(deletion, next), 0, deletion, next); w.supply.one != 1 {
		t.Errorf("%d nodes were fetched", w.supply.one)
	}
}

func TestNoBlockWithoutTheSystemContracts(t *testing.T) {
	w := newWorld(t, 10, roomy)
	w.supply.down = true
	if _, err := w.builder.Build(t.Context(), w.draft(), nil); !errors.Is(err, errDown) || !build.IsMissing(err) {
		t.Errorf("got %v", err)
	}
}

func TestBlockEndsAtItsLimits(t *testing.T) {
	w := newWorld(t, 100, roomy)
	w.start()
	burn := func(from int) *types.Transaction { // the code is invalid, and uses all gas
		return types.MustSignNewTx(w.keys[from], types.LatestSigner(w.rules), &types.LegacyTx{Data: []byte{0xfe}, Gas: 16e6, GasPrice: big.NewInt(2*params.GWei - int64(from))})
	}
	txs := []*types.Transaction{burn(0), burn(1), burn(2), burn(3), w.call(4, 0, producer, nil)}
	w.relay(txs...)
	w.expect(w.produce(txs...), 0, txs[0], txs[1], txs[2], txs[4])

	w.builder.FillTime = 0
	w.expect(w.produce(txs[3]), 0)
}

// BenchmarkFullBlock fills 60 million gas from the same transactions, with senders
// known. go-ethereum has its whole state in memory, with its snapshot and warm
// caches. The cold builder has all but the system contracts from witnesses.
func BenchmarkFullBlock(b *testing.B) {
	const accounts = 10_000
	for _, kind := range []string{"ether", "mixed"} {
		w := newWorld(b, accounts, 30_000)
		w.start()
		for nonce, warmth := range []string{"cold", "warm"} {
			var txs []*types.Transaction
			rng := rand.New(rand.NewPCG(3, 3)) // the same payments again
			for from := range 3000 {
				if kind == "ether" {
					txs = append(txs, w.call(from, uint64(nonce), w.address(rng.IntN(accounts)), nil))
				} else {
					txs = append(txs, w.payment(rng, from, uint64(nonce)))
				}
			}
			w.relay(txs...)
			pending := w.pending(txs)
			want := w.mine(maps.Clone(pending))
			run := func(name string, fill func() *types.Block) {
				b.Run(kind+"/"+warmth+"/"+name, func(b *testing.B) {
					before := machine.CPUTime()
					for b.Loop() {
						if block := fill(); block.Hash() != want.Hash() || block.GasUsed() < 59_900_000 {
							b.Fatalf("another block, of %d gas", block.GasUsed())
						}
					}
					b.ReportMetric((machine.CPUTime()-before).Seconds()*1000/float64(b.N), "cpu-ms/op")
				})
			}
			run("go-ethereum", func() *types.Block { return w.mine(maps.Clone(pending)) })
			run("shallow", func() *types.Block {
				return testkit.Must(w.builder.Build(b.Context(), w.draft(), maps.Clone(pending)))(b).Block
			})
			w.produce(txs...)
		}
	}
}
