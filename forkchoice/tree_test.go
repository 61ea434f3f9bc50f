package forkchoice

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
)

// A block's name is its branch and its number, and is also its hash.
func block(name, parent string) Block {
	return Block{Number: uint64(name[1] - '0'), Hash: common.BytesToHash([]byte(name)), Parent: common.BytesToHash([]byte(parent))}
}

func grow(t *testing.T, tree *Tree[string], names ...string) {
	t.Helper()
	for i := 1; i < len(names); i++ {
		if err := tree.Add(block(names[i], names[i-1]), names[i]); err != nil {
			t.Fatal(err)
		}
	}
}

func expect(t *testing.T, tree *Tree[string], head, retained string) {
	t.Helper()
	var names []string
	for _, name := range tree.All() {
		names = append(names, name)
	}
	if _, got := tree.Head(); got != head || strings.Join(names, " ") != retained {
		t.Fatalf("head %s among %v, want %s among [%s]", got, names, head, retained)
	}
}

// g0 ─ b1 ─ b2 ─ b3
//
//	├── a1 ─ a2 ─ a3 ─ a4
//	└── c1
func TestForksAndRetention(t *testing.T) {
	tree := New(block("g0", ""), "g0", 2)
	grow(t, tree, "g0", "b1", "b2")
	grow(t, tree, "g0", "c1")
	expect(t, tree, "b2", "g0 b1 c1 b2")

	grow(t, tree, "g0", "a1", "a2")
	expect(t, tree, "a2", "g0 a1 b1 c1 a2 b2")

	grow(t, tree, "b2", "b3")
	expect(t, tree, "b3", "a1 b1 c1 a2 b2 b3")

	// A branch can win after the block where it forked is gone.
	grow(t, tree, "a2", "a3", "a4")
	expect(t, tree, "a4", "a2 b2 a3 b3 a4")

	if err := tree.Add(block("c2", "c1"), "c2"); !errors.Is(err, ErrNoParent) {
		t.Errorf("extending a pruned block: %v", err)
	}
	if err := tree.Add(block("a6", "a4"), "a6"); err == nil {
		t.Error("a block that skips a number was added")
	}
	if err := tree.Add(block("a2", "a1"), "again"); err != nil {
		t.Errorf("adding a held block: %v", err)
	}
	expect(t, tree, "a4", "a2 b2 a3 b3 a4")
}

func TestHeadDoesNotDependOnArrivalOrder(t *testing.T) {
	for seed := range uint64(50) {
		rng := rand.New(rand.NewPCG(seed, 0))
		blocks := []Block{{}}
		want := blocks[0]
		for i := 1; i < 40; i++ {
			parent := blocks[rng.IntN(i)]
			b := Block{Number: parent.Number + 1, Hash: common.Hash{byte(rng.Uint32()), byte(i)}, Parent: parent.Hash}
			if b.Number > want.Number || b.Number == want.Number && b.Hash.Hex() < want.Hash.Hex() {
				want = b
			}
			blocks = append(blocks, b)
		}
		tree := New(blocks[0], 0, 100)
		for len(blocks) > 0 {
			if i := rng.IntN(len(blocks)); tree.Add(blocks[i], 0) == nil {
				blocks = slices.Delete(blocks, i, i+1)
			}
		}
		if head, _ := tree.Head(); head != want {
			t.Errorf("seed %d: head is %v, want %v", seed, head, want)
		}
	}
}

// g0 ─ a1 ─ a2 ─ a3 ─ a4
//
//	└ b2
func TestCallerPicksTheHead(t *testing.T) {
	tree := New(block("g0", "g0"), "g0", 1)
	for _, link := range [][2]string{{"a1", "g0"}, {"a2", "a1"}, {"a3", "a2"}, {"a4", "a3"}, {"b2", "a1"}} {
		if err := tree.Attach(block(link[0], link[1]), link[0]); err != nil {
			t.Fatal(err)
		}
	}
	hash := func(name string) common.Hash { return block(name, name).Hash }
	expect(t, tree, "g0", "g0 a1 a2 b2 a3 a4")
	tree.SetHead(hash("a3"))
	expect(t, tree, "a3", "a2 b2 a3 a4")
	if !tree.SetHead(hash("b2")) || tree.SetHead(hash("a1")) {
		t.Error("SetHead must succeed for just the blocks that are held")
	}
	tree.Remove(hash("a3"))
	tree.Remove(hash("b2"))
	expect(t, tree, "b2", "a2 b2 a4")
}
