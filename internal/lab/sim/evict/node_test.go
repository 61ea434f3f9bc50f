package evict

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

func addressOf(k Key) (a common.Address) {
	binary.BigEndian.PutUint32(a[:], uint32(k))
	return a
}

// nodeBlocks cuts accesses into blocks as a node sees them: each key once, in order.
func nodeBlocks(accesses []Key, size int) (blocks [][]Key) {
	for block := range slices.Chunk(accesses, size) {
		blocks = append(blocks, slices.Compact(slices.Sorted(slices.Values(block))))
	}
	return blocks
}

// nodeCache returns a node's cache on an empty state, which needs no proofs.
func nodeCache(tb testing.TB, policy Policy, capacity, recentBlocks int) *statecache.Cache {
	settings := statecache.Settings{Policy: statecache.Policy(policy), Capacity: capacity, RecentBlocks: recentBlocks}
	cache, err := statecache.New(settings, "", types.EmptyRootHash)
	if err != nil {
		tb.Fatal(err)
	}
	return cache
}

func playOnNode(tb testing.TB, cache *statecache.Cache, block []Key) *statecache.Cache {
	batch := cache.Begin(new(proof.Witness).Index())
	for _, k := range block {
		if _, err := batch.Account(addressOf(k)); err != nil {
			tb.Fatal(err)
		}
	}
	next, err := batch.Freeze()
	if err != nil {
		tb.Fatal(err)
	}
	return next
}

func TestPoliciesAgreeWithANodesCache(t *testing.T) {
	const keys = 60
	for seed := range uint64(40) {
		for _, policy := range []Policy{LRU, FIFO, Recent} {
			capacity, recentBlocks := int(seed), 1+int(seed%4)
			c, node := NewTrace(keys, nil).New(policy, capacity, recentBlocks), nodeCache(t, policy, capacity, recentBlocks)
			for i, block := range nodeBlocks(randomAccesses(seed, keys, 400), 10) {
				node = playOnNode(t, node, block)
				if policy == FIFO {
					// A node evicts after the block, so none of its hits enters again.
					block = slices.DeleteFunc(block, c.Contains)
				}
				for _, k := range block {
					c.Access(k)
				}
				c.EndBlock()
				for k := range Key(keys) {
					if _, held := node.Account(addressOf(k)); held != c.Contains(k) {
						t.Fatalf("seed %d, %s, block %d: that a node holds key %d is %t", seed, policy, i, k, held)
					}
				}
			}
		}
	}
}

// BenchmarkAgainstANodesCache plays 200 blocks under LRU. The node's cache is at
// its cheapest: it has no values and no trie.
func BenchmarkAgainstANodesCache(b *testing.B) {
	const keys, capacity = 200_000, 30_000
	blocks := nodeBlocks(randomAccesses(1, keys, 200*1600), 1600)
	b.Run("evict", func(b *testing.B) {
		accesses := slices.Concat(blocks...)
		for b.Loop() {
			play(NewTrace(keys, nil).New(LRU, capacity, 1), accesses)
		}
	})
	b.Run("statecache", func(b *testing.B) {
		for b.Loop() {
			cache := nodeCache(b, LRU, capacity, 1)
			for _, block := range blocks {
				cache = playOnNode(b, cache, block)
			}
		}
	})
}
