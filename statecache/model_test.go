package statecache

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"
	"github.com/ethereum/go-ethereum/trie/trienode"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/proof"
)

// world is a full state in plain maps. go-ethereum hashes and proves it.
type world map[common.Address]plainAccount

type plainAccount struct {
	nonce   uint64
	code    []byte
	storage map[common.Hash]common.Hash
}

func (w world) clone() world {
	next := make(world)
	for addr, a := range w {
		a.storage = maps.Clone(a.storage)
		next[addr] = a
	}
	return next
}

func (a plainAccount) balance() *uint256.Int { return uint256.NewInt(a.nonce * a.nonce * 1e9) }

func (a plainAccount) trie() *trie.Trie {
	tr := trie.NewEmpty(nil)
	for slot, value := range a.storage {
		leaf, _ := rlp.EncodeToBytes(value.Big())
		tr.MustUpdate(crypto.Keccak256(slot[:]), leaf)
	}
	return tr
}

// leaf returns an account's RLP, or nil.
func (w world) leaf(addr common.Address) []byte {
	a, ok := w[addr]
	if !ok {
		return nil
	}
	return encodeAccount(&types.StateAccount{Nonce: a.nonce, Balance: a.balance(), Root: a.trie().Hash(), CodeHash: crypto.Keccak256(a.code)})
}

func encodeAccount(account *types.StateAccount) []byte {
	if account == nil {
		return nil
	}
	leaf, _ := rlp.EncodeToBytes(account)
	return leaf
}

func (w world) trie() *trie.Trie {
	tr := trie.NewEmpty(nil)
	for addr := range w {
		tr.MustUpdate(crypto.Keccak256(addr[:]), w.leaf(addr))
	}
	return tr
}

// proofs returns the union of the proofs of some keys.
func (w world) proofs(t testing.TB, keys ...Key) [][]byte {
	accounts, set := w.trie(), trienode.NewProofSet()
	for _, key := range keys {
		tr, preimage := accounts, key.Address[:]
		if key.IsSlot {
			tr, preimage = w[key.Address].trie(), key.Slot[:]
		}
		if err := tr.Prove(crypto.Keccak256(preimage), set); err != nil {
			t.Fatal(err)
		}
	}
	return set.List()
}

// source has the whole state, and so far more than any block needs.
func (w world) source(t testing.TB) proof.Source {
	var all proof.Witness
	var keys []Key
	for addr, a := range w {
		keys = append(keys, Key{Address: addr})
		for slot := range a.storage {
			keys = append(keys, Key{addr, slot, true})
		}
		all.Codes = append(all.Codes, a.code)
	}
	all.Nodes = w.proofs(t, keys...)
	return all.Index()
}

// plainCache follows the package's rules with slices.
type plainCache struct {
	Settings
	keys   []Key // oldest first
	codes  [][]byte
	recent [][]Key // the accesses of each block so far
}

func touchOrder(a, b Key) int {
	rank := func(k Key) []byte {
		if k.IsSlot {
			return slices.Concat(k.Address[:], []byte{0}, k.Slot[:])
		}
		return slices.Concat(k.Address[:], []byte{1})
	}
	return bytes.Compare(rank(a), rank(b))
}

func (c plainCache) after(accesses []Key, codes [][]byte) plainCache {
	if c.Capacity == 0 {
		return c
	}
	c.keys, c.codes, c.recent = slices.Clone(c.keys), slices.Clone(c.codes), append(slices.Clone(c.recent), accesses)
	for _, key := range slices.SortedFunc(slices.Values(accesses), touchOrder) {
		if i := slices.Index(c.keys, key); i < 0 {
			c.keys = append(c.keys, key)
		} else if c.Policy != FIFO {
			c.keys = append(slices.Delete(c.keys, i, i+1), key)
		}
	}
	if c.Policy == Recent {
		kept := slices.Concat(c.recent[max(0, len(c.recent)-c.RecentBlocks):]...)
		c.keys = slices.DeleteFunc(c.keys, func(k Key) bool { return !slices.Contains(kept, k) })
	}
	for c.Policy != Recent && len(c.keys) > c.Capacity {
		oldest := c.keys[0]
		c.keys = slices.DeleteFunc(c.keys, func(k Key) bool { return k == oldest || !oldest.IsSlot && k.Address == oldest.Address })
	}
	byHash := func(a, b []byte) int { return bytes.Compare(crypto.Keccak256(a), crypto.Keccak256(b)) }
	for _, code := range slices.SortedFunc(slices.Values(codes), byHash) {
		c.codes = append(slices.DeleteFunc(c.codes, func(held []byte) bool { return bytes.Equal(held, code) }), code)
	}
	for len(slices.Concat(c.codes...)) > c.CodeBytes {
		c.codes = c.codes[1:]
	}
	return c
}

func sameNodes(a, b [][]byte) bool {
	distinct := func(nodes [][]byte) [][]byte {
		return slices.CompactFunc(slices.SortedFunc(slices.Values(nodes), bytes.Compare), bytes.Equal)
	}
	return slices.EqualFunc(distinct(a), distinct(b), bytes.Equal)
}

// compare checks a cache's root, keys, order, values, code and trie nodes.
func compare(t *testing.T, c *Cache, want plainCache, w world) {
	t.Helper()
	if root := w.trie().Hash(); c.Root() != root {
		t.Fatalf("root is %s, go-ethereum's is %s", c.Root(), root)
	}
	var keys []Key
	for key := range c.entries.All() {
		keys = append(keys, key)
	}
	if !slices.Equal(keys, want.keys) {
		t.Fatalf("keys are\n%v, want\n%v", keys, want.keys)
	}
	for _, key := range keys {
		if key.IsSlot {
			if got, ok := c.Storage(key.Address, key.Slot); !ok || got != w[key.Address].storage[key.Slot] {
				t.Fatalf("%v is %s (cached: %t)", key, got, ok)
			}
		} else if got, ok := c.Account(key.Address); !ok || !bytes.Equal(encodeAccount(got), w.leaf(key.Address)) {
			t.Fatalf("%v is %v (cached: %t)", key, got, ok)
		}
	}
	var codes [][]byte
	for hash := range c.codes.byHash.All() {
		code, _ := c.Code(hash)
		codes = append(codes, code)
	}
	if !slices.EqualFunc(codes, want.codes, bytes.Equal) {
		t.Fatalf("code is %x, want %x", codes, want.codes)
	}
	if !sameNodes(c.nodes(), w.proofs(t, keys...)) {
		t.Fatal("the trie nodes are not the union of the keys' proofs")
	}
}
