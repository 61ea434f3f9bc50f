package lrubench

import (
	"math"
	"math/rand/v2"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

const (
	miners       = 10
	findChance   = 0.1
	opsPerBlock  = 500
	retainBlocks = 20
)

// An op is a key's number, shifted left, and a low bit that is set for a put.
// The workload stays this small because every byte of it that the collector
// finds alive makes collections rarer, to the allocating structures' advantage.
type op uint32

func (o op) isPut() bool { return o&1 != 0 }

type block struct {
	parent, height int
	ops            []op
}

// A forkTree lists blocks in the order found. The first is the filled cache.
type forkTree []block

// mine grows a tree of n blocks. In each round every miner finds one by chance.
// A miner who found none moves to a child of its tip, else to any longest chain.
func mine(rng *rand.Rand, n int) forkTree {
	tree := forkTree{{}}
	children := map[int][]int{}
	longest := []int{0}
	var tips [miners]int
	for len(tree) <= n {
		var found [miners]bool
		for m, tip := range tips {
			if found[m] = rng.Float64() < findChance; !found[m] {
				continue
			}
			height, best := tree[tip].height+1, tree[longest[0]].height
			tips[m] = len(tree)
			tree = append(tree, block{parent: tip, height: height})
			children[tip] = append(children[tip], tips[m])
			if height > best {
				longest = nil
			}
			if height >= best {
				longest = append(longest, tips[m])
			}
		}
		for m, tip := range tips {
			// Every miner may add a block before the next move, and one too far
			// behind would find its parent's cache gone.
			lost := tree[longest[0]].height-tree[tip].height > retainBlocks/2
			if next := children[tip]; !found[m] && len(next) > 0 && !lost {
				tips[m] = next[rng.IntN(len(next))]
			} else if !found[m] || lost {
				tips[m] = longest[rng.IntN(len(longest))]
			}
		}
	}
	return tree[:n+1]
}

// newForkTree draws keys evenly from so many that a full cache holds the wanted
// share of them, whatever came before on its branch.
func newForkTree(p Point, blocks int) forkTree {
	rng := workload.NewRand(1)
	tree := mine(rng, blocks)
	keys := uint32(math.Round(float64(p.Cache) / p.HitRate))
	for i := range tree[1:] {
		ops := make([]op, opsPerBlock)
		for j := range ops {
			if ops[j] = op(rng.Uint32N(keys) << 1); rng.Float64() < p.PutShare {
				ops[j] |= 1
			}
		}
		tree[1+i].ops = ops
	}
	return tree
}

// ancestry returns the blocks from the first mined to the given one.
func (t forkTree) ancestry(tip int) []int {
	chain := make([]int, t[tip].height)
	for i := tip; i != 0; i = t[i].parent {
		chain[t[i].height-1] = i
	}
	return chain
}

func (t forkTree) height() (height int) {
	for _, b := range t {
		height = max(height, b.height)
	}
	return height
}
