package statecache

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// Batch is the state of a block in the making. A hit is answered by the
// parent's cache, without walking a trie. A miss is proven from the source. A
// batch never changes the cache that it began on, so one that is dropped is a
// verified read-only view. It is not safe for concurrent use.
type Batch struct {
	parent *Cache
	src    proof.Source
	trie   proof.Trie

	accounts map[common.Address]*accountAccess
	unhashed []*accountAccess // written since the last Root
	codes    map[common.Hash]*code

	accesses, hits int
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
	for addr, a := range b.accounts {
		keys = append(keys, Key{Address: addr})
		if a.slots != nil {
			for slot := range a.slots.accessed {
				keys = append(keys, Key{Address: addr, Slot: slot, IsSlot: true})
			}
		}
	}
	return keys
}

func (b *Batch) accessAccount(addr common.Address) (*accountAccess, error) {
	if a, ok := b.accounts[addr]; ok {
		return a, nil
	}
	a := &accountAccess{addr: addr, hit: b.parent.account(addr)}
	if a.hit != nil {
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
	b.accounts[addr] = a
	b.accesses++
	return a, nil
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
	if err := a.hashStorage(b.src); err != nil {
		return nil, err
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

// Root returns the state root after the writes so far.
func (b *Batch) Root() (common.Hash, error) {
	changes := make([]proof.Change, len(b.unhashed))
	for i, a := range b.unhashed {
		if err := a.hashStorage(b.src); err != nil {
			return common.Hash{}, err
		}
		changes[i] = proof.Change{Key: a.key, Value: a.leaf()}
	}
	trie, err := b.trie.Update(changes, b.src)
	if err != nil {
		return common.Hash{}, err
	}
	for _, a := range b.unhashed {
		a.unhashed = false
	}
	b.trie, b.unhashed = trie, nil
	return trie.Hash(), nil
}
