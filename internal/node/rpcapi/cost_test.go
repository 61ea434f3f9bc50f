package rpcapi

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"reflect"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/stateless"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm/program"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

func (f *fixture) cost(t *testing.T, args ...any) (answer costJSON) {
	t.Helper()
	check(t, f.ours.Call(&answer, "shallow_witness", args...))
	var rows breakdown.Figures
	for _, row := range answer.Contracts {
		rows.Accesses, rows.StatelessBytes = rows.Accesses+row.Accesses, rows.StatelessBytes+row.StatelessBytes
	}
	if rows.Accesses != answer.Accesses || rows.StatelessBytes != answer.StatelessBytes {
		t.Errorf("the rows add up to %+v, and the totals are %+v", rows, answer.Figures)
	}
	return answer
}

// A need is the slots that are accessed of each account, and the accounts whose code is read.
type need struct {
	slots map[common.Address][]common.Hash
	codes []common.Address
}

// parts returns go-ethereum's proofs and code after a block: the bytes of each, by its text.
func (f *fixture) parts(t *testing.T, block common.Hash, n need) map[string]breakdown.Bytes {
	parts := make(map[string]breakdown.Bytes)
	for address, slots := range n.slots {
		var proofs struct {
			AccountProof []hexutil.Bytes
			StorageProof []struct{ Proof []hexutil.Bytes }
		}
		check(t, f.geth.Call(&proofs, "eth_getProof", address, append([]common.Hash{}, slots...), block))
		for _, node := range proofs.AccountProof {
			parts[string(node)] = breakdown.Bytes{AccountTrie: len(node)}
		}
		for _, slot := range proofs.StorageProof {
			for _, node := range slot.Proof {
				parts[string(node)] = breakdown.Bytes{StorageTrie: len(node)}
			}
		}
	}
	for _, address := range n.codes {
		var code hexutil.Bytes
		check(t, f.geth.Call(&code, "eth_getCode", address, block))
		parts[string(code)] = breakdown.Bytes{Code: len(code)}
	}
	return parts
}

func bytesOf(parts map[string]breakdown.Bytes) (total breakdown.Bytes) {
	for _, part := range parts {
		total = breakdown.Bytes{AccountTrie: total.AccountTrie + part.AccountTrie, StorageTrie: total.StorageTrie + part.StorageTrie, Code: total.Code + part.Code}
	}
	return total
}

func (f *fixture) wantProofs(t *testing.T, got costJSON, state common.Hash, n need) {
	t.Helper()
	accesses, want := make(map[common.Address]int), make(map[common.Address]int)
	for _, row := range got.Contracts {
		accesses[row.Address] = row.Accesses
	}
	for address, slots := range n.slots {
		want[address] = 1 + len(slots)
	}
	if !maps.Equal(accesses, want) {
		t.Errorf("the accesses are %v, want %v", accesses, want)
	}
	if want := bytesOf(f.parts(t, state, n)); got.StatelessBreakdown != want {
		t.Errorf("the bytes are %+v, and by go-ethereum's proofs %+v", got.StatelessBreakdown, want)
	}
}

func balances(holders ...common.Address) (slots []common.Hash) {
	for _, holder := range holders {
		slots = append(slots, workload.TokenSlot(holder))
	}
	return slots
}

func TestCostOfABlockIsThatOfGoEthereumsWitness(t *testing.T) {
	f := newFixture(t)
	f.addOddBlocks(t)
	f.backend.set(quirks{full: true})
	for i, block := range f.blocks {
		var witness stateless.ExtWitness
		check(t, f.geth.Call(&witness, "debug_executionWitness", block.Hash()))
		length := func(part hexutil.Bytes) int { return len(part) }
		nodes, code := sum(witness.State, length), sum(witness.Codes, length)
		if i == len(f.blocks)-1 {
			code -= len(refuserCode()) // which only go-ethereum needs
		}
		got := f.cost(t, block.Number().Uint64())
		if own := got.StatelessBreakdown; own.AccountTrie+own.StorageTrie != nodes || own.Code != code {
			t.Errorf("block %d: %+v, want %d bytes of nodes and %d of code", block.Number(), own, nodes, code)
		}
		if got.Hits != nil || got.WitnessBytes != nil || got.Breakdown != nil {
			t.Errorf("block %d has figures with a cache that is gone: %+v", block.Number(), got.Figures)
		}
	}
}

func TestCostOfATransactionIsItsOwnProofs(t *testing.T) {
	f := newFixture(t)
	f.backend.set(quirks{full: true})
	// The transaction before it has read the token, its code and alice's balance already.
	block := f.blocks[3]
	got := f.cost(t, block.Transactions()[2].Hash())
	f.wantProofs(t, got, block.ParentHash(), need{
		map[common.Address][]common.Hash{alice: nil, block.Coinbase(): nil, token: balances(alice, carol)}, []common.Address{token},
	})
	if got.BlockHash != block.Hash() || got.BlockNumber != block.NumberU64() {
		t.Errorf("the answer names block %d, %v", got.BlockNumber, got.BlockHash)
	}

	// Code that its block has deployed costs nothing, and the transaction does run it.
	deployed := crypto.CreateAddress(alice, f.blocks[5].Transactions()[6].Nonce()+1)
	block = f.add(t, types.LegacyTx{Data: program.New().ReturnViaCodeCopy(program.New().Sstore(7, 1).Bytes()).Bytes()}, types.LegacyTx{To: &deployed})
	eventually(t, "go-ethereum indexes the transaction", func() bool { _, found := f.backend.TransactionBlock(block.Transactions()[1].Hash()); return found })
	f.wantProofs(t, f.cost(t, block.Transactions()[1].Hash()), block.ParentHash(), need{
		slots: map[common.Address][]common.Hash{alice: nil, block.Coinbase(): nil, deployed: {{31: 7}}},
	})
}

func TestCostOfACall(t *testing.T) {
	f := newFixture(t)
	head, data := f.blocks[5], workload.TokenTransfer(bob, big.NewInt(1))
	transfer := json.RawMessage(fmt.Sprintf(`{"from": "%v", "to": "%v", "data": "%#x"}`, alice, token, data))
	needed := need{map[common.Address][]common.Hash{alice: nil, head.Coinbase(): nil, token: balances(alice, bob)}, []common.Address{token}}
	missed := f.parts(t, head.Hash(), needed)
	for part := range f.parts(t, head.Hash(), need{map[common.Address][]common.Hash{alice: nil, token: balances(bob)}, needed.codes}) {
		delete(missed, part)
	}
	for _, q := range []quirks{{full: true, cached: true}, {cached: true}, {full: true}, {}} {
		f.backend.set(q)
		got := f.cost(t, transfer)
		f.wantProofs(t, got, head.Hash(), needed)
		if !q.cached {
			if got.Hits != nil || got.WitnessBytes != nil {
				t.Errorf("%+v: figures with a cache that is gone: %+v", q, got.Figures)
			}
		} else if want := bytesOf(missed); *got.Hits != 3 || *got.Breakdown != want || got.Contracts[0].Address != head.Coinbase() {
			t.Errorf("%+v: %d hits and %+v, most of it for %v; want 3 and %+v, and the fee recipient", q, *got.Hits, *got.Breakdown, got.Contracts[0].Address, want)
		}
	}
	f.wantProofs(t, f.cost(t, transfer, "0x1"), f.blocks[0].Hash(), needed)
	f.wantProofs(t, f.cost(t, callArgs{From: alice, To: &refuser}), head.Hash(), need{
		map[common.Address][]common.Hash{alice: nil, head.Coinbase(): nil, refuser: nil}, []common.Address{refuser},
	})
	wantAnswer(t, f, fmt.Sprintf(`shallow_witness {"from": "%v", "to": "%v", "value": "0x1"}`, nobody, bob), "insufficient funds")
	wantAnswer(t, f, `shallow_witness {"to": "0x12"}`, "error -32602")
	wantAnswer(t, f, `shallow_witness {}, "0x99"`, "header not found")

	// A waiting transaction is a call on the head.
	tx := sign(&types.LegacyTx{Nonce: head.Transactions()[6].Nonce() + 1, To: &token, Gas: 90_000, GasPrice: gwei(9), Data: data})
	check(t, f.backend.SendTransaction(t.Context(), tx))
	f.wantProofs(t, f.cost(t, tx.Hash()), head.Hash(), needed)
}

func TestCostOfABlockByEachOfItsNames(t *testing.T) {
	f := newFixture(t)
	hash := f.blocks[5].Hash()
	want := f.cost(t, hash)
	for _, name := range []string{`6`, `"0x6"`, `"latest"`, `{"blockNumber": "0x6"}`, fmt.Sprintf(`{"blockHash": "%v"}`, hash)} {
		if !reflect.DeepEqual(f.cost(t, json.RawMessage(name)), want) {
			t.Errorf("%s has another answer than the hash", name)
		}
	}
	if !slices.IsSortedFunc(want.Contracts, func(a, b breakdown.Contract) int { return b.StatelessBytes - a.StatelessBytes }) {
		t.Error("the dearest contracts do not come first")
	}
}
