package statecache

import (
	"bytes"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// code is a contract's code. Its analysis follows from its bytes, so filling
// that in changes no cache.
type code struct {
	bytes     []byte // nil only in a batch that has let go of it
	size      int
	jumpDests atomic.Pointer[vm.BitVec]
}

func newCode(bytecode []byte) *code { return &code{bytes: bytecode, size: len(bytecode)} }

// codeCache is an immutable LRU of code that knows its size.
type codeCache struct {
	byHash persistent.Cache[common.Hash, *code]
	bytes  int
}

// touched returns the cache after a use of each code, in the order of hashes,
// and after evicting down to a budget. It takes over the codes that are new.
func (c codeCache) touched(hashes []common.Hash, used map[common.Hash]*code, budget int) codeCache {
	if len(hashes) == 0 {
		return c
	}
	batch := c.byHash.Begin()
	for _, hash := range hashes {
		if _, held := batch.Get(hash); !held {
			added := used[hash]
			added.bytes = bytes.Clone(added.bytes) // or it would keep its witness alive
			batch.Put(hash, added)
			c.bytes += added.size
		}
	}
	for c.bytes > budget {
		_, oldest, _ := batch.RemoveOldest()
		c.bytes -= oldest.size
	}
	c.byHash = batch.Freeze()
	return c
}

func (b *Batch) freezeCode() codeCache {
	return b.parent.codes.touched(slices.SortedFunc(maps.Keys(b.codes), common.Hash.Cmp), b.codes, b.parent.settings.CodeBytes)
}

// Code returns the code with a hash, which the caller must not modify. A batch that
// has read far more code than its cache holds lets go of some, and asks the source
// for that again each time.
func (b *Batch) Code(hash common.Hash) ([]byte, error) {
	if hash == types.EmptyCodeHash {
		return nil, nil
	}
	used, again := b.codes[hash]
	if again && used.bytes != nil {
		return used.bytes, nil
	}
	if cached, ok := b.parent.codes.byHash.Peek(hash); ok {
		b.codes[hash] = cached
		return cached.bytes, nil
	}
	if b.src == nil {
		return nil, &proof.WitnessError{Part: proof.PartCode, Hash: hash}
	}
	bytecode, err := b.src.Code(hash)
	if err == nil && !again {
		b.codes[hash] = newCode(bytecode)
		b.fetched, b.fetchedBytes = append(b.fetched, hash), b.fetchedBytes+len(bytecode)
		b.shedCode()
	}
	return bytecode, err
}

// leastHeldCode is how much of the source's code a batch holds, however small its cache.
const leastHeldCode = 16 << 20

// shedCode lets go of code that cannot stay in the cache, once there is as much of
// it as of the rest. Code is touched in order of hash, so one is sure to be evicted
// if it does not fit the cache together with those of higher hashes.
func (b *Batch) shedCode() {
	room := max(b.parent.settings.CodeBytes, leastHeldCode)
	if b.fetchedBytes/2 <= room {
		return
	}
	slices.SortFunc(b.fetched, common.Hash.Cmp)
	for ; b.fetchedBytes > room; b.fetched = b.fetched[1:] {
		size := b.codes[b.fetched[0]].size
		b.codes[b.fetched[0]], b.fetchedBytes = &code{size: size}, b.fetchedBytes-size
	}
}

// SetCode notes code that the block deployed. The caller vouches for the hash.
func (b *Batch) SetCode(hash common.Hash, bytecode []byte) {
	if _, ok := b.codes[hash]; !ok && len(bytecode) > 0 {
		b.codes[hash] = newCode(bytecode)
	}
}

// JumpDests returns a store for the EVM's jump-destination analysis of the code
// that the batch has read. An analysis is kept for as long as its code is cached.
func (b *Batch) JumpDests() vm.JumpDestCache { return jumpDests(b.codes) }

type jumpDests map[common.Hash]*code

func (j jumpDests) Load(hash common.Hash) (vm.BitVec, bool) {
	if used := j[hash]; used != nil {
		if analysis := used.jumpDests.Load(); analysis != nil {
			return *analysis, true
		}
	}
	return nil, false
}

func (j jumpDests) Store(hash common.Hash, analysis vm.BitVec) {
	if used := j[hash]; used != nil && used.bytes != nil {
		used.jumpDests.Store(&analysis)
	}
}
