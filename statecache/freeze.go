package statecache

import (
	"bytes"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// mostExpected keeps one large batch from making every read of its cache dear.
const mostExpected = 800

// Freeze ends the batch and returns its block's cache: it computes the root,
// touches the accesses, evicts, and prunes the tries. It asks the source for
// nothing that reads and [Batch.Root] have not asked for. The batch must not be
// used afterwards.
func (b *Batch) Freeze() (*Cache, error) {
	root, err := b.Root()
	if err != nil {
		return nil, err
	}
	next := *b.parent
	next.expected = min(len(b.accounts), mostExpected)
	if next.settings.Capacity == 0 {
		next.trie = proof.NewTrie(common.Hash{}, root)
		return &next, nil
	}
	f := newFreezer(b)
	for _, a := range b.sortedAccounts() {
		entry := f.admit(a)
		for _, s := range a.sortedSlots() {
			f.touch(Key{Address: a.addr, Slot: s.slot, IsSlot: true}, nil, s.hit)
		}
		f.touch(Key{Address: a.addr}, entry, entry == a.hit)
	}
	f.evict()
	if next.trie, err = f.prune(); err != nil {
		return nil, err
	}
	next.entries, next.batches, next.codes = f.entries.Freeze(), f.number, b.freezeCode()
	return &next, nil
}

func (b *Batch) sortedAccounts() []*accountAccess {
	accounts := slices.AppendSeq(make([]*accountAccess, 0, len(b.accounts)), maps.Values(b.accounts))
	slices.SortFunc(accounts, func(x, y *accountAccess) int { return bytes.Compare(x.addr[:], y.addr[:]) })
	return accounts
}

func (a *accountAccess) sortedSlots() []*slotAccess {
	if a.slots == nil {
		return nil
	}
	return slices.SortedFunc(maps.Values(a.slots.accessed), func(x, y *slotAccess) int { return bytes.Compare(x.slot[:], y.slot[:]) })
}

// freezer turns a batch's accesses into the next cache.
type freezer struct {
	batch    *Batch
	number   uint64
	entries  persistent.Batch[Key, entry]
	accounts keyChanges
	storages map[common.Address]*storageEdit
}

// keyChanges lists the trie keys that enter and leave a cache.
type keyChanges struct {
	add, drop []common.Hash
}

// storageEdit is the cached storage of an account, in the making.
type storageEdit struct {
	owner  *account // new in this cache, so it may still be written to
	values *persistent.MapBatch[common.Hash, common.Hash]
	trie   proof.Trie
	keyChanges
}

func newFreezer(b *Batch) *freezer {
	return &freezer{
		batch:    b,
		number:   b.parent.batches + 1,
		entries:  b.parent.entries.Begin(),
		storages: make(map[common.Address]*storageEdit),
	}
}

func (f *freezer) touch(key Key, a *account, unchanged bool) {
	// Not writing the entry is much cheaper, and only Recent reads its age.
	if unchanged && f.batch.parent.settings.Policy != Recent {
		f.entries.Get(key)
		return
	}
	f.entries.Put(key, entry{account: a, touched: f.number})
}

// admit takes in the values of an accessed account and its slots, and returns
// what the account's entry is to hold.
func (f *freezer) admit(a *accountAccess) *account {
	storageChanged := a.slots != nil && a.slots.changed
	if a.hit == nil {
		f.accounts.add = append(f.accounts.add, a.key)
	} else if !storageChanged && a.accountValue == a.hit.accountValue {
		return a.hit
	}
	next := new(a.account)
	if !storageChanged {
		return next
	}
	edit := f.editStorage(a.addr, next, a.slots.storage)
	if a.slots.wiped {
		for slot := range a.slots.values.All() {
			edit.values.Put(slot, common.Hash{})
		}
	}
	for slot, s := range a.slots.accessed {
		if !s.hit {
			edit.add = append(edit.add, s.key)
		}
		if !s.hit || s.written {
			edit.values.Put(slot, s.value)
		}
	}
	return next
}

func (f *freezer) editStorage(addr common.Address, owner *account, from storage) *storageEdit {
	edit := &storageEdit{owner: owner, values: from.values.Begin(), trie: from.trie}
	f.storages[addr] = edit
	return edit
}

func (f *freezer) evict() {
	for {
		key, evicted, ok := f.entries.Evict()
		switch {
		case !ok:
			return
		case key.IsSlot:
			f.dropSlot(key.Address, key.Slot)
		default:
			f.dropAccount(key.Address, evicted.account)
		}
	}
}

func (f *freezer) dropSlot(addr common.Address, slot common.Hash) {
	edit := f.storages[addr]
	if edit == nil {
		owner, _ := f.entries.Peek(Key{Address: addr})
		owner.account = new(*owner.account)
		f.entries.Replace(Key{Address: addr}, owner)
		edit = f.editStorage(addr, owner.account, *owner.account.storage)
	}
	edit.values.Delete(slot)
	edit.drop = append(edit.drop, keccak.Sum(slot[:]))
}

// dropAccount lets go of an evicted account, and of its slots. Only under FIFO
// can it still have any: elsewhere they are older, and went first.
func (f *freezer) dropAccount(addr common.Address, a *account) {
	f.accounts.drop = append(f.accounts.drop, a.key)
	var slots slotValues
	if edit := f.storages[addr]; edit != nil {
		slots = edit.values.Freeze()
		delete(f.storages, addr)
	} else if a.storage != nil {
		slots = a.storage.values
	}
	for slot := range slots.All() {
		f.entries.Delete(Key{Address: addr, Slot: slot, IsSlot: true})
	}
}

// prune completes the edited storages, and returns the account trie.
func (f *freezer) prune() (proof.Trie, error) {
	for _, edit := range f.storages {
		edit.owner.storage = nil
		if edit.values.Len() == 0 {
			continue
		}
		trie, err := edit.trie.Retain(edit.add, edit.drop, f.batch.src)
		if err != nil {
			return proof.Trie{}, err
		}
		edit.owner.storage = &storage{values: edit.values.Freeze(), trie: trie}
	}
	return f.batch.trie.Retain(f.accounts.add, f.accounts.drop, f.batch.src)
}
