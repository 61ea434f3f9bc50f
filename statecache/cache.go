package statecache

import (
	"math"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// Cache is the cache of one block. It never changes, and is safe for concurrent
// use. Looking into it is not an access.
type Cache struct {
	settings Settings
	entries  persistent.Cache[Key, entry]
	trie     proof.Trie // of the accounts; retains the keys of those in entries
	codes    codeCache
	batches  uint64 // how many were frozen on the way here
	expected int    // how many accounts to make room for in the next batch
}

// Key names an account or one of its slots.
type Key struct {
	Address common.Address
	Slot    common.Hash // zero unless IsSlot
	IsSlot  bool
}

type entry struct {
	// account is nil for a slot, whose value is with its account: that is how
	// an account's slots are found when it is wiped or evicted.
	account *account
	touched uint64 // under Recent, the number of the last batch that did
}

// New returns an empty cache of the state with a root. The structure decides
// speed and memory, never contents; the empty one is the default.
func New(settings Settings, structure persistent.Structure, root common.Hash) (*Cache, error) {
	if err := settings.Check(); err != nil {
		return nil, err
	}
	structure, err := persistent.ParseStructure(string(structure))
	if err != nil {
		return nil, err
	}
	c := &Cache{
		settings: settings,
		trie:     proof.NewTrie(common.Hash{}, root),
		codes:    codeCache{byHash: persistent.NewLRU[common.Hash, *code](structure, math.MaxInt)},
	}
	switch settings.Policy {
	case LRU:
		c.entries = persistent.NewLRU[Key, entry](structure, settings.Capacity)
	case FIFO:
		c.entries = persistent.NewFIFO[Key, entry](structure, settings.Capacity)
	case Recent:
		c.entries = persistent.NewRecent[Key, entry](structure, settings.RecentBlocks)
	}
	return c, nil
}

// Settings returns the cache's settings.
func (c *Cache) Settings() Settings { return c.settings }

// Root returns the state root of the cache's block.
func (c *Cache) Root() common.Hash { return c.trie.Hash() }

// Len returns the number of cached accounts and slots.
func (c *Cache) Len() int { return c.entries.Len() }

func (c *Cache) account(addr common.Address) *account {
	e, _ := c.entries.Peek(Key{Address: addr})
	return e.account
}

// Account returns a copy of a cached account. It is nil, and cached, if the
// cache knows that there is no such account.
func (c *Cache) Account(addr common.Address) (acct *types.StateAccount, cached bool) {
	if a := c.account(addr); a != nil {
		return a.stateAccount(), true
	}
	return nil, false
}

// Storage returns the value of a cached slot.
func (c *Cache) Storage(addr common.Address, slot common.Hash) (value common.Hash, cached bool) {
	if a := c.account(addr); a != nil && a.storage != nil {
		return a.storage.values.Get(slot)
	}
	return common.Hash{}, false
}

// Code returns cached code, which the caller must not modify.
func (c *Cache) Code(hash common.Hash) (bytecode []byte, cached bool) {
	if held, ok := c.codes.byHash.Peek(hash); ok {
		return held.bytes, true
	}
	return nil, false
}

// Proof returns the proof of an account followed by those of some of its slots,
// if all are cached. The caller must not modify the nodes.
func (c *Cache) Proof(addr common.Address, slots ...common.Hash) (nodes [][]byte, cached bool) {
	a := c.account(addr)
	if a == nil {
		return nil, false
	}
	nodes, err := c.trie.Prove(a.key, nil)
	if err != nil {
		return nil, false
	}
	held := a.cachedStorage()
	for _, slot := range slots {
		path, err := held.trie.Prove(keccak.Sum(slot[:]), nil)
		if _, ok := held.values.Get(slot); !ok || err != nil {
			return nil, false
		}
		nodes = append(nodes, path...)
	}
	return nodes, true
}

// nodes returns every trie node that the cache holds.
func (c *Cache) nodes() [][]byte {
	nodes := slices.Collect(c.trie.Nodes())
	for _, e := range c.entries.All() {
		if e.account != nil && e.account.storage != nil {
			nodes = slices.AppendSeq(nodes, e.account.storage.trie.Nodes())
		}
	}
	return nodes
}

// age returns how many batches came after the last that touched an entry, where
// the policy cares.
func (c *Cache) age(e entry) uint64 {
	if c.settings.Policy != Recent {
		return 0
	}
	return c.batches - e.touched
}
