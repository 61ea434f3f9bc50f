package breakdown

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/triedb"

	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// placesOf returns where go-ethereum finds each node of a state.
func placesOf(tries *triedb.Database, root common.Hash) map[common.Hash]part {
	places := make(map[common.Hash]part)
	var visit func(id *trie.ID, kind kind)
	visit = func(id *trie.ID, kind kind) {
		for nodes := must(trie.New(id, tries)).MustNodeIterator(nil); nodes.Next(true); {
			places[nodes.Hash()] = part{kind: kind, depth: len(nodes.Path())}
			if kind == accountNode && nodes.Leaf() {
				var account types.StateAccount
				must(0, rlp.DecodeBytes(nodes.LeafBlob(), &account))
				visit(trie.StorageTrieID(root, common.Hash(nodes.LeafKey()), account.Root), storageNode)
			}
		}
	}
	visit(trie.StateTrieID(root), accountNode)
	return places
}

// Deletions bring in siblings, which are on no key's path.
func TestDepthsAreThoseOfGoEthereumsTries(t *testing.T) {
	for seed := range uint64(10) {
		rng, alloc := rand.New(rand.NewPCG(seed, 0)), make(types.GenesisAlloc)
		for i := range 200 {
			storage := make(map[common.Hash]common.Hash)
			for j := range rng.IntN(30) {
				storage[common.Hash{byte(j)}] = common.Hash{1, byte(i), byte(j)}
			}
			alloc[common.Address{byte(i)}] = types.Account{Nonce: 1, Storage: storage}
		}
		disk := rawdb.NewMemoryDatabase()
		tries := triedb.NewDatabase(disk, nil)
		root := (&core.Genesis{Config: params.TestChainConfig, Alloc: alloc}).MustCommit(disk, tries).Root()

		recorder := proof.NewRecorder(must(proof.FromDatabase(tries, disk, root)))
		batch := must(statecache.New(statecache.Stateless(), "", root)).Begin(recorder)
		for range 30 {
			must(0, batch.SetStorage(common.Address{byte(rng.IntN(100))}, common.Hash{byte(rng.IntN(30))}, common.Hash{}))
			must(0, batch.DeleteAccount(common.Address{byte(100 + rng.IntN(150))}))
		}
		must(batch.Root())

		var want []Cost
		places, full := placesOf(tries, root), recorder.Witness()
		for _, node := range full.Nodes {
			place := places[crypto.Keccak256Hash(node)]
			place.bytes = node
			want = AddAt(want, place.depth, Cost{Full: place.size()})
		}
		if got := must(Split(Reads{Root: root, Keys: batch.Keys(), Full: full})).Depths; !slices.Equal(got, want) {
			t.Fatalf("seed %d: got %v, want %v", seed, got, want)
		}
	}
}
