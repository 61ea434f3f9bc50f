package chain_test

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/trie"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

func altered(block *types.Block, change func(*types.Header)) *types.Block {
	header := block.Header()
	change(header)
	return block.WithSeal(header)
}

// TestInvalidBlocksWhenEveryAccessIsAHit gives no witness at all: the cache
// alone must be enough to find each fault.
func TestInvalidBlocksWhenEveryAccessIsAHit(t *testing.T) {
	n := newNetwork(t, "Osaka")
	first := n.build(n.genesis, order(puppet(0), store, word(0), word(7)))
	_, warm := n.prove(n.startDefault(n.genesis), first)
	block := n.build(first, order(puppet(0), store, word(0), word(8)))

	result, err := warm.State.Validate(t.Context(), block, nil)
	if err != nil || result.Hits != result.Accesses {
		t.Fatalf("the true block: %+v, %v", result, err)
	}
	for want, change := range map[string]func(*types.Header){
		"invalid merkle root":       func(h *types.Header) { h.Root[0]++ },
		"invalid receipt root":      func(h *types.Header) { h.ReceiptHash[0]++ },
		"invalid bloom":             func(h *types.Header) { h.Bloom[0]++ },
		"invalid gas used":          func(h *types.Header) { h.GasUsed++ },
		"invalid requests hash":     func(h *types.Header) { h.RequestsHash[0]++ },
		"requests hash from Prague": func(h *types.Header) { h.RequestsHash = nil },
		"invalid baseFee":           func(h *types.Header) { h.BaseFee.SetInt64(1) },
		"invalid timestamp":         func(h *types.Header) { h.Time = first.Time() },
		"should have number 2":      func(h *types.Header) { h.Number.SetInt64(3) },
		"states 131072 blob gas":    func(h *types.Header) { *h.BlobGasUsed = params.BlobTxBlobGasPerBlob },
		"invalid terminal block":    func(h *types.Header) { h.Difficulty.SetInt64(1) },
	} {
		_, err := warm.State.Validate(t.Context(), altered(block, change), nil)
		if !isInvalid(err) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "%!") {
			t.Errorf("got %v, want an invalid block: %s", err, want)
		}
	}
}

func TestOnlyInvalidBlocksAreRemembered(t *testing.T) {
	n := newNetwork(t, "Osaka")
	start := n.startDefault(n.genesis)
	node, block := chain.New(start, chain.DefaultRetain), n.build(n.genesis, order(puppet(0), load, word(0), word(0)))
	witness, _ := n.prove(start, block)

	for name, body := range map[string]types.Body{
		"no transactions": {Withdrawals: block.Withdrawals()},
		"no withdrawals":  {Transactions: block.Transactions()},
		"a withdrawal":    {Transactions: block.Transactions(), Withdrawals: types.Withdrawals{{Amount: 1}}},
		"an uncle":        {Transactions: block.Transactions(), Withdrawals: block.Withdrawals(), Uncles: []*types.Header{block.Header()}},
	} {
		if _, err := node.Insert(t.Context(), block.WithBody(body), witness.Index()); !errors.As(err, new(*chain.BodyError)) || isInvalid(err) {
			t.Errorf("%s: got %v, want a body error", name, err)
		}
	}
	gapped := altered(block, func(h *types.Header) { h.ExcessBlobGas = nil })
	if _, err := node.Insert(t.Context(), gapped, witness.Index()); gapped.Hash() != block.Hash() || !errors.As(err, new(*chain.BodyError)) {
		t.Errorf("a header with the same hash and a field less: got %v, want a body error", err)
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := node.Insert(cancelled, block, witness.Index()); !errors.Is(err, context.Canceled) || isInvalid(err) {
		t.Errorf("cancelled: got %v", err)
	}
	if _, err := node.Insert(t.Context(), block, witness.Index()); err != nil || node.Head().Hash() != block.Hash() {
		t.Fatalf("the true block is not the head (error: %v)", err)
	}

	bad := altered(block, func(h *types.Header) { h.Root[0]++ })
	if _, err := node.Insert(t.Context(), bad, nil); !isWitnessError(err) {
		t.Errorf("an invalid block without its witness: got %v, want no verdict", err)
	}
	evidence, _, err := start.Prove(t.Context(), bad, n.fullState(start))
	if !isInvalid(err) {
		t.Fatalf("proving an invalid block: %v", err)
	}
	for _, src := range []proof.Source{evidence.Index(), nil} {
		if _, err := node.Insert(t.Context(), bad, src); !isInvalid(err) {
			t.Errorf("got %v, want the block invalid, and then known to be", err)
		}
	}
}

func TestOversizedBlock(t *testing.T) {
	n := newNetwork(t, "Osaka")
	empty := n.build(n.genesis)
	body := types.Body{Withdrawals: types.Withdrawals{}, Transactions: types.Transactions{types.NewTx(&types.LegacyTx{Data: make([]byte, params.MaxBlockSize)})}}
	block := types.NewBlock(empty.Header(), &body, nil, trie.NewStackTrie(nil))
	if _, err := n.startDefault(n.genesis).Validate(t.Context(), block, nil); !isInvalid(err) || !errors.Is(err, core.ErrBlockOversized) {
		t.Errorf("got %v", err)
	}
}

func TestAccesses(t *testing.T) {
	slot := func(n, slot int) statecache.Key {
		return statecache.Key{Address: puppet(n), Slot: word(slot), IsSlot: true}
	}
	account := func(addr common.Address) statecache.Key { return statecache.Key{Address: addr} }
	for name, c := range map[string]struct {
		fork  string
		calls []call
		want  []statecache.Key
	}{
		"in a reverted call": {
			"Osaka", []call{order(puppet(0), revert, word(5), addressWord(puppet(1)))},
			[]statecache.Key{slot(0, 5), account(puppet(1))},
		},
		"in storage that is then destroyed": {
			"London", []call{order(puppet(0), load, word(2), word(0)), order(puppet(0), destroy, word(0), word(0))},
			[]statecache.Key{slot(0, 2), account(puppet(0))},
		},
		"of undeployed system contracts": {
			"Osaka", nil,
			[]statecache.Key{account(params.BeaconRootsAddress), account(params.HistoryStorageAddress)},
		},
	} {
		n := newNetwork(t, c.fork)
		_, result := n.prove(n.startDefault(n.genesis), n.build(n.genesis, c.calls...))
		for _, key := range c.want {
			var slots []common.Hash
			if key.IsSlot {
				slots = append(slots, key.Slot)
			}
			if _, cached := result.State.Cache().Proof(key.Address, slots...); !cached || !slices.Contains(result.Keys, key) {
				t.Errorf("%s: %v is no access, or is not cached", name, key)
			}
		}
	}
}

func TestContractThatComesBackHasNewStorage(t *testing.T) {
	n := newNetwork(t, "London")
	first := n.build(n.genesis, order(puppet(0), load, word(2), word(0)))
	second := n.build(first, order(puppet(0), destroy, word(0), word(0)), order(factory, factory, word(0), word(0)))
	_, before := n.prove(n.startDefault(n.genesis), first)
	_, after := n.prove(before.State, second)
	for _, c := range []struct {
		state      *chain.State
		slot, want int
	}{{before.State, 2, 2}, {after.State, 2, 0}, {after.State, 1, 9}} {
		if got, cached := c.state.Cache().Storage(puppet(0), word(c.slot)); !cached || got != word(c.want) {
			t.Errorf("block %d, slot %d is %s (cached: %t), want %d", c.state.Header().Number, c.slot, got, cached, c.want)
		}
	}
}

// A prover's own cache must not keep code out of the witness for a node that
// has none.
func TestFullWitnessHasCodeThatTheProverCaches(t *testing.T) {
	n := newNetwork(t, "Osaka")
	read := order(puppet(0), load, word(0), word(0))
	first := n.build(n.genesis, read)
	second := n.build(first, read)
	_, warm := n.prove(n.startDefault(n.genesis), first)
	stripped, _ := n.prove(warm.State, second)
	full, _ := n.prove(warm.State.Stateless(), second)
	if _, err := n.startDefault(first).Validate(t.Context(), second, full.Index()); err != nil || stripped.Size() != 0 {
		t.Errorf("with the full witness: %v; the stripped one has %d bytes", err, stripped.Size())
	}
}

func TestBlockHashNeedsTheHeaders(t *testing.T) {
	n := newNetwork(t, "Osaka")
	parent, s := n.genesis, n.startDefault(n.genesis)
	for range 260 {
		parent = n.build(parent)
		_, result := n.prove(s, parent)
		s = result.State
	}
	for _, back := range []int{1, 4, 256, 257} {
		block := n.build(parent, order(puppet(0), blockHash, word(0), word(back)))
		if stripped, _ := n.prove(s, block); len(stripped.Headers) != 0 {
			t.Errorf("%d back: the stripped witness has headers", back)
		}
		// The oldest hash is the parent hash of the header after it. Out of reach it is zero.
		want := map[int]int{1: 1, 4: 3, 256: 255, 257: 1}[back]
		full, _ := n.prove(s.Stateless(), block)
		if len(full.Headers) != want || full.Headers[0].Hash() != parent.Hash() {
			t.Fatalf("%d back: the full witness has %d headers, want %d from the parent's on", back, len(full.Headers), want)
		}
		joiner := n.startDefault(parent)
		if _, err := joiner.Validate(t.Context(), block, full.Index()); err != nil {
			t.Errorf("%d back: %v", back, err)
		}
		full.Headers = full.Headers[:want-1]
		if _, err := joiner.Validate(t.Context(), block, full.Index()); want > 1 && !isWitnessError(err) {
			t.Errorf("%d back, without the oldest header: %v", back, err)
		}
	}
}

// A node that did not see the uncles of a block's ancestors cannot tell whether
// the block repeats one.
//
//	genesis ─ 1 ─ 2 ─ 3 (uncle a) ─ 4 (uncle b)
//	          ├── a
//	          └── b
func TestUnclesNeedThoseOfTheAncestors(t *testing.T) {
	n := newNetwork(t, "London")
	blocks, _ := core.GenerateChain(n.geth.Config(), n.genesis, n.geth.Engine(), n.db, 4, func(i int, b *core.BlockGen) {
		if i >= 2 {
			b.AddUncle(&types.Header{ParentHash: b.PrevBlock(0).Hash(), Number: big.NewInt(2), Extra: []byte{byte(i)}})
		}
	})
	if _, err := n.geth.InsertChain(blocks); err != nil {
		t.Fatal(err)
	}
	s := n.startDefault(n.genesis)
	for _, block := range blocks[:3] {
		_, result := n.prove(s, block)
		s = result.State
	}
	n.prove(s, blocks[3])
	repeat := types.NewBlock(blocks[3].Header(), &types.Body{Uncles: blocks[2].Uncles()}, nil, trie.NewStackTrie(nil))
	if _, err := s.Validate(t.Context(), repeat, n.fullState(s)); !isInvalid(err) || !strings.Contains(err.Error(), "duplicate uncle") {
		t.Errorf("a repeated uncle: %v", err)
	}
	if _, err := n.startDefault(blocks[2]).Validate(t.Context(), repeat, n.fullState(s)); !isWitnessError(err) {
		t.Errorf("a repeated uncle, on a node that started at the parent: %v", err)
	}
}

func TestNewStateRefuses(t *testing.T) {
	n := newNetwork(t, "Osaka")
	cache, block := n.startDefault(n.genesis).Cache(), n.build(n.genesis, call{to: &sender})
	for want, headers := range map[string][]*types.Header{
		"needs its block's header": nil,
		"lacks a field":            {altered(n.genesis, func(h *types.Header) { h.BlobGasUsed = nil }).Header()},
		"has state root":           {block.Header()},
		"is not the parent":        {n.genesis.Header(), block.Header()},
	} {
		if _, err := chain.NewState(n.geth.Config(), cache, headers...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// crashingSource has a bug.
type crashingSource struct{ proof.Source }

func (crashingSource) Node(common.Hash, []byte, common.Hash) ([]byte, error) { panic("a bug") }

func TestPanicIsNoVerdictAndKeepsItsStack(t *testing.T) {
	n := newNetwork(t, "Osaka")
	_, err := n.startDefault(n.genesis).Validate(t.Context(), n.build(n.genesis), crashingSource{})
	if isInvalid(err) {
		t.Errorf("the block is called invalid: %v", err)
	}
	if !strings.Contains(fmt.Sprint(err), "crashingSource.Node") {
		t.Errorf("the error does not say where it happened: %v", err)
	}
}

func TestResultHasGoEthereumsAccessList(t *testing.T) {
	for fork, listed := range map[string]bool{"Osaka": false, "Amsterdam": true} {
		t.Run(fork, func(t *testing.T) {
			n := newNetwork(t, fork)
			block := n.build(n.genesis, order(puppet(0), store, word(0), word(7)), order(puppet(1), load, word(2), word(0)))
			_, result := n.prove(n.startDefault(n.genesis), types.NewBlockWithHeader(block.Header()).WithBody(*block.Body()))
			if (result.AccessList != nil) != listed {
				t.Fatalf("the list is %v", result.AccessList)
			}
			if listed && result.AccessList.Hash() != block.AccessList().Hash() {
				t.Errorf("got\n%s\nwant\n%s", result.AccessList.PrettyPrint(), block.AccessList().PrettyPrint())
			}
		})
	}
}
