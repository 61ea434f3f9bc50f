package chain_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/trie/trienode"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/internal/testkit/oracle"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// proven is a block with all that its prover made.
type proven struct {
	block          *types.Block
	stripped, full *proof.Witness
	state          *chain.State
	digest         common.Hash
}

// randomTree proves a tree of random blocks. The first is the genesis.
func randomTree(n *network, rng *rand.Rand, settings statecache.Settings, size int) []proven {
	start := n.start(n.genesis, settings, "")
	tree := []proven{{block: n.genesis, state: start, digest: start.Cache().Digest()}}
	for range size {
		parent := tree[max(0, len(tree)-1-rng.IntN(3))]
		block := n.build(parent.block, randomCalls(rng)...)
		full, _ := n.prove(parent.state.Stateless(), block)
		stripped, result, err := parent.state.Prove(n.t.Context(), block, full.Index())
		if err != nil {
			n.t.Fatal(err)
		}
		if err := oracle.Compare(n.t.Context(), n.geth.Config(), parent.state, block, n.fullState(parent.state), result); err != nil {
			n.t.Fatal(err)
		}
		tree = append(tree, proven{block, stripped, full, result.State, result.State.Cache().Digest()})
	}
	return tree
}

func forEachSeed(t *testing.T, seeds uint64, run func(*testing.T, *network, *rand.Rand, statecache.Settings)) {
	// Frontier has a root after each transaction, London destroys storage and
	// brings contracts back, Osaka makes system calls, and Amsterdam lists accesses.
	for _, fork := range []string{"Frontier", "EIP158", "London", "Osaka", "Amsterdam"} {
		for seed := range testkit.Seeds(seeds) {
			t.Run(fmt.Sprintf("%s/seed=%d", fork, seed), func(t *testing.T) {
				rng := rand.New(rand.NewPCG(seed, uint64(len(fork))))
				run(t, newNetwork(t, fork), rng, statecache.Settings{
					Policy:       []statecache.Policy{statecache.LRU, statecache.FIFO, statecache.Recent}[rng.IntN(3)],
					Capacity:     []int{3, 1000, 12, 0, 25, 1}[seed%6],
					CodeBytes:    rng.IntN(1500),
					RecentBlocks: 1 + rng.IntN(3),
				})
			})
		}
	}
}

// TestRandomForks has a node of each structure take the same blocks at once,
// each in an order of its own, and some with far more witness than they need.
func TestRandomForks(t *testing.T) {
	forEachSeed(t, 6, func(t *testing.T, n *network, rng *rand.Rand, settings statecache.Settings) {
		tree := randomTree(n, rng, settings, 20)
		var nodes sync.WaitGroup
		for _, structure := range persistent.Structures() {
			node, rng := chain.New(n.start(n.genesis, settings, structure), len(tree)), rand.New(rand.NewPCG(rng.Uint64(), 0))
			nodes.Go(func() { insertShuffled(t, node, rng, tree[1:]) })
		}
		nodes.Wait()
		for _, p := range tree {
			if p.state.Cache().Digest() != p.digest {
				t.Fatalf("the cache of block %d has changed", p.block.Number())
			}
			checkRetainedTrie(t, n, p.state.Cache())
		}
	})
}

func insertShuffled(t *testing.T, node *chain.Chain, rng *rand.Rand, blocks []proven) {
	for blocks = slices.Clone(blocks); len(blocks) > 0; {
		i := rng.IntN(len(blocks))
		p := blocks[i]
		witness, err := proof.DecodeWitness([]*proof.Witness{p.stripped, p.full}[rng.IntN(2)].Encode())
		if err != nil {
			t.Error(err)
			return
		}
		result, err := node.Insert(t.Context(), p.block, witness.Index())
		if errors.Is(err, chain.ErrNoParent) {
			continue
		}
		if err != nil || result.State.Cache().Digest() != p.digest {
			t.Errorf("block %d does not give the prover's cache (error: %v)", p.block.Number(), err)
			return
		}
		blocks = slices.Delete(blocks, i, i+1)
	}
}

// checkRetainedTrie compares the nodes in a cache's snapshot with go-ethereum's
// proofs of the keys in it.
func checkRetainedTrie(t *testing.T, n *network, cache *statecache.Cache) {
	var keys []struct {
		Address common.Address
		Age     uint64
		Slot    []byte
	}
	var held proof.Witness
	stream := rlp.NewStream(bytes.NewReader(cache.Snapshot()[1:]), 0)
	if err := errors.Join(stream.Decode(&keys), stream.Decode(&held)); err != nil {
		t.Fatal(err)
	}
	accounts, err := trie.NewStateTrie(trie.StateTrieID(cache.Root()), n.geth.TrieDB())
	if err != nil {
		t.Fatal(err)
	}
	want := trienode.NewProofSet()
	for _, key := range keys {
		owner := crypto.Keccak256Hash(key.Address[:])
		account, err := accounts.GetAccount(key.Address)
		if err == nil && len(key.Slot) == 0 {
			err = accounts.Prove(owner[:], want)
		} else if err == nil && account != nil {
			var storage *trie.Trie
			if storage, err = trie.New(trie.StorageTrieID(cache.Root(), owner, account.Root), n.geth.TrieDB()); err == nil {
				err = storage.Prove(crypto.Keccak256(key.Slot), want)
			}
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	distinct := func(nodes [][]byte) [][]byte {
		return slices.CompactFunc(slices.SortedFunc(slices.Values(nodes), bytes.Compare), bytes.Equal)
	}
	if !slices.EqualFunc(distinct(held.Nodes), distinct(want.List()), bytes.Equal) {
		t.Fatalf("the cache holds %d nodes that are not the %d of its keys' proofs", len(held.Nodes), want.KeyCount())
	}
}

// TestEveryPartOfAWitnessIsNeeded takes out, and damages, each node and code in
// turn. One chain sees all the attempts, and must hold none against the block.
func TestEveryPartOfAWitnessIsNeeded(t *testing.T) {
	forEachSeed(t, 4, func(t *testing.T, n *network, rng *rand.Rand, settings statecache.Settings) {
		tree := randomTree(n, rng, settings, 8)
		node := chain.New(tree[0].state, len(tree))
		for _, p := range tree[1:] {
			witness := *p.stripped
			for _, parts := range []*[][]byte{&witness.Nodes, &witness.Codes} {
				whole := *parts
				for i := range whole {
					damaged := slices.Clone(whole)
					damaged[i] = bytes.Clone(whole[i])
					damaged[i][rng.IntN(len(whole[i]))] ^= 1 << rng.IntN(8)
					for _, *parts = range [][][]byte{damaged, slices.Delete(slices.Clone(whole), i, i+1)} {
						if _, err := node.Insert(t.Context(), p.block, witness.Index()); !isWitnessError(err) {
							t.Fatalf("block %d without part %d: %v", p.block.Number(), i, err)
						}
					}
				}
				*parts = whole
			}
			if _, err := node.Insert(t.Context(), p.block, witness.Index()); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func isWitnessError(err error) bool {
	return errors.As(err, new(*proof.WitnessError)) && !isInvalid(err)
}

func isInvalid(err error) bool { return errors.As(err, new(*chain.InvalidBlockError)) }
