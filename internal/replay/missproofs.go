package replay

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// missProofBytes returns the size of a witness that leaves out only the hits'
// proofs: the stripped one, and the nodes that a miss's proof shares with cached
// keys. That is what a cache of values without trie paths would save.
func missProofBytes(cache *statecache.Cache, keys []statecache.Key, full proof.Source, stripped *proof.Witness) int64 {
	if cache.Len() == 0 {
		return int64(stripped.Size())
	}
	recorder := proof.NewRecorder(full)
	accounts, reader := proof.NewTrie(common.Hash{}, cache.Root()), cache.Begin(full)
	// A proof can be absent from the full witness: a slot of storage that the
	// block wiped needs none. What was recorded until then is still part of it.
	for _, key := range keys {
		if !key.IsSlot {
			if _, hit := cache.Account(key.Address); !hit {
				_, _ = accounts.Get(keccak.Sum(key.Address[:]), recorder)
			}
		} else if _, hit := cache.Storage(key.Address, key.Slot); !hit {
			if account, _ := reader.Account(key.Address); account != nil {
				_, _ = proof.NewTrie(keccak.Sum(key.Address[:]), account.Root).Get(keccak.Sum(key.Slot[:]), recorder)
			}
		}
	}
	total := stripped.Size()
	counted := make(map[string]bool, len(stripped.Nodes))
	for _, node := range stripped.Nodes {
		counted[string(node)] = true
	}
	for _, node := range recorder.Witness().Nodes {
		if !counted[string(node)] {
			total += len(node)
		}
	}
	return int64(total)
}
