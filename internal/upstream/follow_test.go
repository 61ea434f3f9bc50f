package upstream

import (
	"context"
	"errors"
	"math/big"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
)

// names returns the names of the blocks that c yields, calling after with each.
func names(ctx context.Context, t *testing.T, c *Client, from, to uint64, after func(name string)) (string, error) {
	t.Helper()
	var got []string
	witness := func(ctx context.Context, block *types.Block) (full *proof.Witness, err error) {
		err = c.Witness(ctx, block.Header(), func(w *proof.Witness) error { full = w; return nil })
		return full, err
	}
	for pair, err := range c.Pairs(ctx, from, to, witness) {
		if err != nil {
			return strings.Join(got, " "), err
		}
		name := string(pair.Block.Extra())
		if string(pair.Witness.Nodes[0]) != name || pair.Parent.Hash() != pair.Block.ParentHash() {
			t.Errorf("block %s came with the witness of %s", name, pair.Witness.Nodes[0])
		}
		got = append(got, name)
		if after != nil {
			after(name)
		}
	}
	return strings.Join(got, " "), nil
}

func TestRanges(t *testing.T) {
	c := dial(t, serve(t, newMockNode(4).handler(t, "eth", "debug")))
	for _, r := range []struct {
		from, to      uint64
		want, problem string
	}{
		{2, 4, "a2 a3 a4", ""},
		{0, 1, "a1", ""},
		{3, 2, "", "no blocks to validate from 3 to 2"},
		{3, 9, "", "only up to 4"},
	} {
		got, err := names(t.Context(), t, c, r.from, r.to, nil)
		if got != r.want || (err == nil) != (r.problem == "") || err != nil && !strings.Contains(err.Error(), r.problem) {
			t.Errorf("%d to %d: got %q, %v; want %q, %q", r.from, r.to, got, err, r.want, r.problem)
		}
	}
}

func TestFollowsReorganisations(t *testing.T) {
	//  a1 - a2 - a3 - a4
	//        |\- b3 - b4 - b5
	//        \-- c3 - c4 - c5 - c6   and then d1 - ... - d7, from before the range
	node := newMockNode(4)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	got, err := names(ctx, t, dial(t, serve(t, node.handler(t, "eth", "debug"))), 2, Follow, func(name string) {
		node.mu.Lock()
		defer node.mu.Unlock()
		switch name {
		case "a4":
			node.fork("b", 3, 5)
		case "b3":
			node.fork("c", 3, 6)
		case "c6":
			node.fork("d", 1, 7)
		case "d7":
			cancel()
		}
	})
	if want := "a2 a3 a4 b3 c3 c4 c5 c6 d2 d3 d4 d5 d6 d7"; got != want || !errors.Is(err, context.Canceled) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestSiblingsWitnessIsNotTaken(t *testing.T) {
	node := newMockNode(3)
	node.beforeWitness = func(number uint64) {
		if number == 2 {
			node.fork("b", 2, 3)
		}
	}
	got, err := names(t.Context(), t, dial(t, serve(t, node.handler(t, "eth", "debug"))), 1, 3, nil)
	if want := "a1 b2 b3"; got != want || err != nil {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestBrokenChainEnds(t *testing.T) {
	node := newMockNode(3)
	node.chain[3].ParentHash[0]++
	got, err := names(t.Context(), t, dial(t, serve(t, node.handler(t, "eth", "debug"))), 1, 3, nil)
	if got != "a1 a2" || !errors.Is(err, errUnsettled) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestFetchesUncles(t *testing.T) {
	node := newMockNode(1)
	node.uncle = &types.Header{Number: new(big.Int), Difficulty: big.NewInt(7)}
	node.chain[1].UncleHash = types.CalcUncleHash([]*types.Header{node.uncle})
	block, err := dial(t, serve(t, node.handler(t, "eth"))).BlockByNumber(t.Context(), 1)
	if err != nil || len(block.Uncles()) != 1 || block.Uncles()[0].Hash() != node.uncle.Hash() {
		t.Errorf("got %v, %v", block, err)
	}
}
