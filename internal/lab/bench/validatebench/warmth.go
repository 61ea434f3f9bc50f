package validatebench

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// warmth models the cache before a real block, for which we have no history. It
// holds a seeded share of the block's own keys and code, and is full:
//
//	oldest  [ padding ............................ | the block's hits ]  newest
//
// The block then evicts as much padding as it admits. A cache can hold only what
// is proven, and only the block's witness is at hand. So the padding is absent
// slots of the accounts that hit, whose proofs need no node beyond those of the
// hits: it costs what any entry does to evict, but frees no trie node.
type warmth struct {
	settings statecache.Settings
	root     common.Hash
	number   uint64 // of the block, and the seed
	keys     []statecache.Key
	full     *proof.Witness
}

// cache returns the cache at which a share of the block's accesses hit. At least
// one account without storage does, which can carry any amount of padding.
func (w warmth) cache(share float64) (*statecache.Cache, error) {
	if w.settings.Policy != statecache.LRU {
		return nil, errors.New("--hit-rate models an LRU cache, and no other --policy")
	}
	// The code budget is all of the block's code, and what misses is padded too.
	w.settings.CodeBytes = min(w.settings.CodeBytes, w.full.CodeBytes())
	src := w.full.Index()
	empty, err := statecache.New(w.settings, "", w.root)
	if err != nil {
		return nil, err
	}
	rng := workload.NewRand(w.number)
	hits, accounts := w.choose(rng, share, empty.Begin(src))
	if len(hits) >= w.settings.Capacity {
		return nil, fmt.Errorf("--hit-rate %g: block %d would have %d hits, and --cache is %d", share, w.number, len(hits), w.settings.Capacity)
	}
	codes := slices.Clone(w.full.Codes)
	rng.Shuffle(len(codes), func(i, j int) { codes[i], codes[j] = codes[j], codes[i] })
	cached := int(math.Round(share * float64(len(codes))))
	var otherCodes [][]byte
	for _, code := range codes[cached:] {
		other := bytes.Clone(code)
		other[0]++
		otherCodes = append(otherCodes, other)
	}

	bare, err := touch(empty, src, hits, nil)
	if err != nil {
		return nil, err
	}
	padding, err := pad(bare, rng, accounts, w.settings.Capacity-len(hits))
	cache := empty
	// A batch is ordered by address, so small ones keep the accounts mixed.
	for batch := range slices.Chunk(padding, max(len(accounts), 64)) {
		if err == nil {
			cache, err = touch(cache, src, batch, otherCodes)
			otherCodes = nil
		}
	}
	if err != nil {
		return nil, fmt.Errorf("--hit-rate %g: block %d: %w", share, w.number, err)
	}
	return touch(cache, src, hits, codes[:cached])
}

// choose returns the keys that hit, and the accounts among them.
func (w warmth) choose(rng *rand.Rand, share float64, view *statecache.Batch) (hits []statecache.Key, accounts []common.Address) {
	keys := slices.SortedFunc(slices.Values(w.keys), func(a, b statecache.Key) int {
		if order := cmp.Or(a.Address.Cmp(b.Address), a.Slot.Cmp(b.Slot)); order != 0 || a.IsSlot == b.IsSlot {
			return order
		}
		if a.IsSlot {
			return -1
		}
		return 1
	})
	rng.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	for i, key := range keys {
		if a, err := view.Account(key.Address); err == nil && !key.IsSlot && (a == nil || a.Root == types.EmptyRootHash) {
			keys[0], keys[i] = keys[i], keys[0]
			break
		}
	}
	chosen := make(map[common.Address]bool)
	for _, key := range keys {
		if len(hits) > 0 && float64(len(hits)) >= share*float64(len(keys)) {
			break
		}
		if !chosen[key.Address] {
			chosen[key.Address] = true
			hits, accounts = append(hits, statecache.Key{Address: key.Address}), append(accounts, key.Address)
		}
		if key.IsSlot {
			hits = append(hits, key)
		}
	}
	return hits, accounts
}

// pad returns random slots that a cache proves absent, trying each account in turn.
func pad(cache *statecache.Cache, rng *rand.Rand, accounts []common.Address, n int) (padding []statecache.Key, err error) {
	const triesForEach = 1000
	view := cache.Begin(nil)
	for try := 0; len(padding) < n; try++ {
		if try > triesForEach*n {
			return nil, errors.New("too few keys hit to fill the cache")
		}
		key := statecache.Key{Address: accounts[try%len(accounts)], IsSlot: true}
		binary.BigEndian.PutUint64(key.Slot[:], rng.Uint64())
		if _, err := view.Storage(key.Address, key.Slot); err == nil {
			padding = append(padding, key)
		}
	}
	return padding, nil
}

// touch returns the cache after a block that only reads.
func touch(cache *statecache.Cache, src proof.Source, keys []statecache.Key, codes [][]byte) (_ *statecache.Cache, err error) {
	batch := cache.Begin(src)
	for _, key := range keys {
		if key.IsSlot {
			_, err = batch.Storage(key.Address, key.Slot)
		} else {
			_, err = batch.Account(key.Address)
		}
		if err != nil {
			return nil, err
		}
	}
	for _, code := range codes {
		batch.SetCode(crypto.Keccak256Hash(code), code)
	}
	return batch.Freeze()
}
