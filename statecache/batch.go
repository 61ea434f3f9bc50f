package statecache

import (
	"unsafe"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/hardware/prefetch"
	"github.com/shallownode/shallownode/internal/hardware/slab"
	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// Batch is the state of a block in the making. A hit is answered by the
// parent's cache, without walking a trie. A miss is proven from the source. A
// batch never changes the cache that it began on, so one that is dropped is a
// verified read-only view.
//
// It is not safe for concurrent use, but its code is apart from its accounts: until
// Freeze, one goroutine may use Code, SetCode and JumpDests while another uses the
// rest, if the source allows that.
type Batch struct {
	parent *Cache
	src    proof.Source
	trie   proof.Trie

	accounts map[common.Address]*accountAccess
	listed   []*accountAccess // the same, in no particular order
	unhashed []*accountAccess // written since the last Root
	codes    map[common.Hash]*code

	fetched      []common.Hash // the codes that came from the source, and are still held
	fetchedBytes int

	accesses, hits int
	awaited        []Key // scratch

	newAccounts slab.Of[accountAccess]
	newStorages slab.Of[storageAccess]
	newSlots    slab.Of[slotAccess]

	freezer *freezer // once it has touched and evicted
}

// accountAccess is an account that the batch has accessed, as it is now.
type accountAccess struct {
	account
	addr     common.Address
	hit      *account       // the parent's entry; nil on a miss
	slots    *storageAccess // nil until its storage is accessed
	unhashed bool
}

// Begin starts the next block's batch. The source supplies what the cache
// lacks; a nil one has nothing.
func (c *Cache) Begin(src proof.Source) *Batch {
	return &Batch{
		parent:   c,
		src:      src,
		trie:     c.trie,
		accounts: make(map[common.Address]*accountAccess, c.expected),
		codes:    make(map[common.Hash]*code),
	}
}

// Counts returns the number of distinct accounts and slots accessed so far, and
// how many of them the parent's cache holds.
func (b *Batch) Counts() (accesses, hits int) { return b.accesses, b.hits }

// Keys returns the accesses so far, in no particular order.
func (b *Batch) Keys() []Key {
	keys := make([]Key, 0, b.accesses)
	for _, a := range b.listed {
		keys = append(keys, Key{Address: a.addr})
		for s := range a.slots.all() {
			keys = append(keys, Key{Address: a.addr, Slot: s.slot, IsSlot: true})
		}
	}
	return keys
}

func (b *Batch) accessAccount(addr common.Address) (*accountAccess, error) {
	if a, ok := b.accounts[addr]; ok {
		return a, nil
	}
	a := b.newAccounts.New()
	if a.addr, a.hit = addr, b.parent.account(addr); a.hit != nil {
		a.account = *a.hit
		b.hits++
	} else {
		a.key = keccak.Sum(a.addr[:])
		leaf, err := b.trie.Get(a.key, b.src)
		if err != nil {
			return nil, err
		}
		if a.accountValue, err = decodeAccount(addr, leaf); err != nil {
			return nil, err
		}
	}
	b.accounts[addr], b.listed = a, append(b.listed, a)
	b.accesses++
	return a, nil
}

// Expect is a hint that some accounts are about to be accessed. It is no access,
// and changes nothing but speed: a few dozen are found faster together.
func (b *Batch) Expect(addrs []common.Address) {
	entries, ok := b.parent.entries.(interface{ Prefetch([]Key) })
	if !ok || b.parent.Len() == 0 {
		return
	}
	b.awaited = b.awaited[:0]
	for _, addr := range addrs {
		if b.accounts[addr] == nil {
			b.awaited = append(b.awaited, Key{Address: addr})
		}
	}
	entries.Prefetch(b.awaited)
	for _, key := range b.awaited {
		if a := b.parent.account(key.Address); a != nil {
			prefetch.At(a, int(unsafe.Sizeof(*a)))
		}
	}
}

func (b *Batch) markWritten(a *accountAccess) {
	if !a.unhashed {
		a.unhashed = true
		b.unhashed = append(b.unhashed, a)
	}
}

// Account returns a copy of an account, with its storage root up to date, or
// nil if there is no such account.
func (b *Batch) Account(addr common.Address) (*types.StateAccount, error) {
	a, err := b.accessAccount(addr)
	if err != nil {
		return nil, err
	}
	if a.hasUnhashedSlots() {
		if err := b.hashStorages([]*accountAccess{a}); err != nil {
			return nil, err
		}
	}
	return a.stateAccount(), nil
}

// SetAccount creates or updates an account. Its storage stays as it is.
func (b *Batch) SetAccount(addr common.Address, nonce uint64, balance *uint256.Int, codeHash common.Hash) error {
	a, err := b.accessAccount(addr)
	if err != nil {
		return err
	}
	value := accountValue{exists: true, nonce: nonce, balance: *balance, storageRoot: a.storageRoot, codeHash: codeHash}
	if value != a.accountValue {
		a.accountValue = value
		b.markWritten(a)
	}
	return nil
}

// DeleteAccount removes an account and its storage.
func (b *Batch) DeleteAccount(addr common.Address) error {
	a, err := b.accessAccount(addr)
	if err != nil || !a.exists {
		return err
	}
	b.wipe(a)
	a.accountValue = noAccount
	b.markWritten(a)
	return nil
}
