package chain_test

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/endpoint"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/statecache"
)

// TestWitnessesFromProofs takes package fetch through this package's random chains, for
// the sake of their old forks, destroyed storage and deleted accounts.
func TestWitnessesFromProofs(t *testing.T) {
	forEachSeed(t, 3, func(t *testing.T, n *network, rng *rand.Rand, settings statecache.Settings) {
		tree := randomTree(n, rng, settings, 12)
		node := &endpoint.Node{Rules: n.geth.Config(), Disk: n.db}
		for _, p := range tree {
			node.Blocks = append(node.Blocks, p.block)
		}
		client := testkit.Must(upstream.New(endpoint.Serve(t, node.Handler(t), endpoint.Settings{}).URL))(t)
		defer client.Close()
		for _, parent := range tree {
			for _, p := range tree {
				if p.block.ParentHash() != parent.block.Hash() {
					continue
				}
				parts := spool.New(nil)
				full := testkit.Must(fetch.Block(t.Context(), client, node.Rules, parent.state, p.block, parts))(t)
				if got, _, err := parent.state.Prove(t.Context(), p.block, parts); err != nil || !bytes.Equal(got.Encode(), p.stripped.Encode()) {
					t.Fatalf("block %d: the stripped witness differs (%v)", p.block.Number(), err)
				}
				cold := testkit.Must(fetch.ColdParent(t.Context(), client, node.Rules, statecache.Stateless(), p.block))(t)
				if got, _, err := cold.Prove(t.Context(), p.block, full); err != nil || !bytes.Equal(got.Encode(), p.full.Encode()) {
					t.Fatalf("block %d: the full witness differs (%v)", p.block.Number(), err)
				}
				if _, err := cold.Validate(t.Context(), p.block, testkit.Must(fetch.Block(t.Context(), client, node.Rules, cold, p.block, spool.New(nil)))(t)); err != nil {
					t.Fatalf("from a cold start: %v", err)
				}
			}
		}
	})
}
