package chain_test

import (
	"errors"
	"math/rand/v2"
	"runtime"
	"testing"
	"weak"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// TestPrunedCachesAreCollected follows, for each block, its cache, a trie node
// that only that cache has, and the memory of its witness.
//
//	genesis ─ 1 ─ 2 ─ … ─ 12
//	   └ 1'   └ 2' …  └ 12'
func TestPrunedCachesAreCollected(t *testing.T) {
	const retain, height = 3, 12
	type watched struct {
		block         *types.Block
		cache         weak.Pointer[statecache.Cache]
		root, witness weak.Pointer[byte]
	}
	n, rng := newNetwork(t, "Osaka"), rand.New(rand.NewPCG(1, 0))
	node := chain.New(n.startDefault(n.genesis), retain)
	insert := func(parent *types.Block) watched {
		block := n.build(parent, append(randomCalls(rng), call{to: &common.Address{0xbb, byte(n.made)}, value: 1})...)
		before, _ := node.State(parent.Hash())
		stripped, _ := n.prove(before, block)

		witness, err := proof.DecodeWitness(stripped.Encode())
		if err != nil {
			t.Fatal(err)
		}
		result, err := node.Insert(t.Context(), block, witness.Index())
		if err != nil {
			t.Fatal(err)
		}
		nodes, _ := result.State.Cache().Proof(sender)
		w := watched{block: block, cache: weak.Make(result.State.Cache()), root: weak.Make(&nodes[0][0])}
		if len(witness.Nodes) > 0 {
			w.witness = weak.Make(&witness.Nodes[0][0])
		}
		return w
	}
	var all []watched
	for tip := n.genesis; tip.NumberU64() < height; tip = all[len(all)-1].block {
		all = append(all, insert(tip), insert(tip))
	}

	runtime.GC()
	for _, w := range all {
		retained := w.block.NumberU64() >= height-retain
		if cache, root := w.cache.Value() != nil, w.root.Value() != nil; cache != retained || root != retained {
			t.Errorf("block %d: cache in memory: %t; its root node: %t; want %t", w.block.Number(), cache, root, retained)
		}
		if w.witness.Value() != nil {
			t.Errorf("block %d: its witness is still in memory", w.block.Number())
		}
	}
	if got := len(node.States()); got != 2*(retain+1) {
		t.Errorf("%d states are retained, want %d", got, 2*(retain+1))
	}
	if _, err := node.Insert(t.Context(), n.build(all[0].block), nil); !errors.Is(err, chain.ErrNoParent) {
		t.Errorf("extending a pruned block: %v", err)
	}
}

// genesis ─ first ─ second
//
//	└ bad ─ child ─ grandchild
func TestCallerPicksTheHead(t *testing.T) {
	n := newNetwork(t, "Osaka")
	start := n.startDefault(n.genesis)
	node, first := chain.New(start, 1), n.build(n.genesis)
	second := n.build(first)
	for _, block := range []*types.Block{first, second} {
		parent, _ := node.State(block.ParentHash())
		_, result, err := node.Prove(t.Context(), block, n.fullState(parent))
		if _, added := node.State(block.Hash()); err != nil || added || node.Attach(result.State) != nil || node.Head() != start {
			t.Fatalf("block %d was added by Prove, or became the head: %v", block.Number(), err)
		}
	}

	header := first.Header()
	header.Root[0]++
	bad := first.WithSeal(header)
	for block := bad; block.NumberU64() <= 3; block = block.WithSeal(header) {
		if node.Invalid(block.Hash()) != nil {
			t.Errorf("block %d has a verdict before it was seen", block.Number())
		}
		_, _, err := node.Prove(t.Context(), block, n.fullState(start))
		if verdict := node.From(start).Invalid(block.Hash()); !errors.Is(err, verdict) || verdict.Hash != bad.Hash() || verdict.Parent != start.Hash() {
			t.Errorf("block %d is refused with %v, and remembered with %v", block.Number(), err, verdict)
		}
		header.ParentHash = block.Hash()
		header.Number.Add(header.Number, common.Big1)
	}

	if !node.SetHead(second.Hash()) || !node.SetHead(first.Hash()) || node.SetHead(start.Hash()) {
		t.Error("SetHead must succeed for just the blocks that are retained")
	}
	node.Remove(first.Hash())
	node.Remove(second.Hash())
	if states := node.States(); len(states) != 1 || states[0] != node.Head() || node.Head().Hash() != first.Hash() {
		t.Errorf("%d states are left", len(states))
	}
}

func TestInsertWithoutSetHead(t *testing.T) {
	const retain, height = 1, 5
	n := newNetwork(t, "Osaka")
	start := n.startDefault(n.genesis)
	node, tip, block := chain.New(start, retain), start, n.genesis
	for range height {
		block = n.build(block)
		tip = testkit.Must(node.InsertWithoutSetHead(t.Context(), block, n.fullState(tip)))(t).State
	}
	if node.Head() != start {
		t.Errorf("the head moved to block %d", node.Head().Header().Number)
	}
	if got := len(node.States()); got != height+1 {
		t.Errorf("%d states are held under a head that stood still, want %d", got, height+1)
	}

	bad := altered(n.build(block), func(h *types.Header) { h.Root[0]++ })
	if _, err := node.InsertWithoutSetHead(t.Context(), bad, n.fullState(tip)); !isInvalid(err) || node.Invalid(bad.Hash()) == nil {
		t.Errorf("a bad block gives %v, and is remembered as %v", err, node.Invalid(bad.Hash()))
	}
	if !node.SetHead(block.Hash()) || node.Head() != tip {
		t.Error("the last block did not become the head")
	}
	if got := len(node.States()); got != retain+1 {
		t.Errorf("%d states are held after the head moved, want %d", got, retain+1)
	}
}
