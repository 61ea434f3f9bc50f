package statecache

import (
	"bytes"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// mostExpected caps the room for accounts with which the next batch starts. Without
// it, every small read after one large block would allocate a large map.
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
	b.TouchAndEvict()
	f := b.freezer
	var beside sync.WaitGroup
	defer beside.Wait()
	beside.Go(func() { next.codes = b.freezeCode() })
	if next.trie, err = f.prune(); err != nil {
		return nil, err
	}
	next.entries, next.batches = f.entries.Freeze(), f.number
	return &next, nil
}

// TouchAndEvict does ahead of time the part of [Batch.Freeze] that needs no
// hashes. It may run on one goroutine while another calls Root, Keys or Counts.
// Once it has begun, no account or slot may be read or written, and Freeze must
// wait until it has returned.
func (b *Batch) TouchAndEvict() {
	if b.freezer != nil || b.parent.settings.Capacity == 0 {
		return
	}
	f := &freezer{
		batch:    b,
		number:   b.parent.batches + 1,
		entries:  b.parent.entries.Begin(),
		storages: make(map[common.Address]*storageEdit),
	}
	accounts := slices.Clone(b.listed)
	slices.SortFunc(accounts, func(x, y *accountAccess) int { return bytes.Compare(x.addr[:], y.addr[:]) })
	var slots []*slotAccess
	for _, a := range accounts {
		slots = slices.AppendSeq(slots[:0], a.slots.all())
		slices.SortFunc(slots, func(x, y *slotAccess) int { return bytes.Compare(x.slot[:], y.slot[:]) })
		for _, s := range slots {
			f.touch(Key{Address: a.addr, Slot: s.slot, IsSlot: true}, nil, s.hit)
		}
		entry := f.admit(a)
		f.touch(Key{Address: a.addr}, entry, entry == a.hit)
	}
	f.evict()
	b.freezer = f
}

// freezer turns a batch's accesses into the next cache, in two steps. TouchAndEvict
// decides what the cache holds, which needs no hashes and so can run beside Root.
// When both are done, prune cuts the new tries down to that.
//
//	execution ─┬─► Root ──────────┬─► prune
//	           └─► TouchAndEvict ─┘
//
// No lock guards the batch meanwhile. Instead, neither of the two reads or writes
// a field that the other writes:
//
//	in the         Root writes                       TouchAndEvict writes
//	Batch          trie, unhashed                    freezer, and all that it made for it
//	accountAccess  unhashed; storageRoot, if a       nothing
//	               slot of the account was written
//	storageAccess  trie, unhashed                    nothing
//	slotAccess     unhashed; key, of a written hit   nothing
//
// Both may read every other field, and the parent's cache, which never changes.
// Only Root calls the source. Neither uses the batch's code, which Freeze takes in.
//
// Two of Root's fields are ones that the next cache needs. An accountValue includes
// the storageRoot, so where storageAccess.changed is set, TouchAndEvict neither
// copies nor compares it, and leaves that to prune. And TouchAndEvict reads a
// slot's key only on a miss, where it was set during execution.
type freezer struct {
	batch    *Batch
	number   uint64
	entries  persistent.Batch[Key, entry]
	accounts proof.Edit // the keys that enter and leave the account trie
	storages map[common.Address]*storageEdit
}

// storageEdit is the cached storage of an account, in the making.
type storageEdit struct {
	owner *account // new in this cache, so it may still be written to
	// access is set if the block missed, wrote or wiped any of the storage. Root may
	// then be writing its storage root and trie, so the owner has only its key until
	// prune fills in the rest. If it is nil, the storage only loses evicted slots.
	access *accountAccess
	values *persistent.MapBatch[common.Hash, common.Hash]

	addedKeys    []common.Hash
	droppedSlots []common.Hash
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
// what the account's entry is to hold. It runs beside Root.
func (f *freezer) admit(a *accountAccess) *account {
	if a.hit == nil {
		f.accounts.Add = append(f.accounts.Add, a.key)
	}
	if a.slots == nil || !a.slots.changed { // so Root leaves the accountValue alone
		if a.hit != nil && a.accountValue == a.hit.accountValue {
			return a.hit
		}
		return new(a.account)
	}
	edit := &storageEdit{owner: &account{key: a.key}, access: a, values: a.slots.values.Begin()}
	f.storages[a.addr] = edit
	if a.slots.wiped {
		for slot := range a.slots.values.All() {
			edit.values.Put(slot, common.Hash{})
		}
	}
	for s := range a.slots.all() {
		if !s.hit { // Root may be writing a hit's key
			edit.addedKeys = append(edit.addedKeys, s.key)
		}
		if !s.hit || s.written {
			edit.values.Put(s.slot, s.value)
		}
	}
	return edit.owner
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
		edit = &storageEdit{owner: owner.account, values: owner.account.storage.values.Begin()}
		f.storages[addr] = edit
	}
	edit.values.Delete(slot)
	edit.droppedSlots = append(edit.droppedSlots, slot)
}

// dropAccount lets go of an evicted account, and of its slots. Only under FIFO
// can it still have any: elsewhere they are older, and went first.
func (f *freezer) dropAccount(addr common.Address, a *account) {
	f.accounts.Drop = append(f.accounts.Drop, a.key)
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

// prune completes the edited storages, and returns the account trie. It reads what
// Root wrote, so it runs only after Root and TouchAndEvict have both returned.
func (f *freezer) prune() (proof.Trie, error) {
	edits := append(make([]proof.Edit, 0, 1+len(f.storages)), f.accounts)
	edits[0].Trie = f.batch.trie
	storages := make([]*storage, 0, len(f.storages))
	var dropped [][]byte
	for _, edit := range f.storages {
		var trie proof.Trie
		if a := edit.access; a != nil {
			edit.owner.accountValue, trie = a.accountValue, a.slots.trie
		} else {
			trie = edit.owner.storage.trie
		}
		if edit.owner.storage = nil; edit.values.Len() == 0 {
			continue
		}
		edit.owner.storage = &storage{values: edit.values.Freeze()}
		storages = append(storages, edit.owner.storage)
		edits = append(edits, proof.Edit{Trie: trie, Add: edit.addedKeys, Drop: edit.droppedSlots})
		for i := range edit.droppedSlots {
			dropped = append(dropped, edit.droppedSlots[i][:])
		}
	}
	// A trie drops keys, not slots, so replace each dropped slot in place by its hash.
	keys := make([]common.Hash, len(dropped))
	keccak.SumAll(keys, dropped)
	for i, slot := range dropped {
		copy(slot, keys[i][:])
	}
	if err := proof.RetainAll(edits, f.batch.src); err != nil {
		return proof.Trie{}, err
	}
	for i, st := range storages {
		st.trie = edits[1+i].Trie
	}
	return edits[0].Trie, nil
}
