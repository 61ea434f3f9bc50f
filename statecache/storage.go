package statecache

import (
	"iter"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/keccak"
)

// storageAccess is an account's storage, as it is now in a batch.
type storageAccess struct {
	storage // the values are the parent's; the trie follows the writes

	// The accessed slots are a list, newest first. Most accounts have few, and only
	// a long list gets a map.
	latest *slotAccess
	count  int
	bySlot map[common.Hash]*slotAccess

	unhashed []*slotAccess // written since the trie was last updated
	wiped    bool          // the parent's values are void
	changed  bool          // there was a miss, a write or a wipe
}

const longestSlotList = 4

type slotAccess struct {
	slot     common.Hash
	earlier  *slotAccess
	value    common.Hash
	key      common.Hash // the hash of slot; for a hit, zero until it is needed
	hit      bool
	written  bool
	unhashed bool
}

// all yields the accessed slots. A nil storageAccess has none.
func (st *storageAccess) all() iter.Seq[*slotAccess] {
	return func(yield func(*slotAccess) bool) {
		if st != nil {
			for s := st.latest; s != nil && yield(s); {
				s = s.earlier
			}
		}
	}
}

func (st *storageAccess) find(slot *common.Hash) *slotAccess {
	if st.bySlot != nil {
		return st.bySlot[*slot]
	}
	for s := range st.all() {
		if s.slot == *slot {
			return s
		}
	}
	return nil
}

func (st *storageAccess) add(s *slotAccess) {
	s.earlier, st.latest = st.latest, s
	switch st.count++; {
	case st.bySlot != nil:
		st.bySlot[s.slot] = s
	case st.count > longestSlotList:
		st.bySlot = make(map[common.Hash]*slotAccess)
		for s := range st.all() {
			st.bySlot[s.slot] = s
		}
	}
}

func (a *accountAccess) hasUnhashedSlots() bool { return a.slots != nil && len(a.slots.unhashed) > 0 }

func (b *Batch) accessStorage(a *accountAccess) *storageAccess {
	if a.slots == nil {
		a.slots = b.newStorages.New()
		a.slots.storage = a.cachedStorage()
	}
	return a.slots
}

func (b *Batch) accessSlot(addr common.Address, slot common.Hash) (*accountAccess, *slotAccess, error) {
	a, err := b.accessAccount(addr)
	if err != nil {
		return nil, nil, err
	}
	st := b.accessStorage(a)
	if s := st.find(&slot); s != nil {
		return a, s, nil
	}
	s := b.newSlots.New()
	s.slot = slot
	if s.value, s.hit = st.values.Get(slot); s.hit {
		if st.wiped {
			s.value = common.Hash{}
		}
		b.hits++
	} else {
		s.key = keccak.Sum(s.slot[:])
		leaf, err := st.trie.Get(s.key, b.src)
		if err != nil {
			return nil, nil, err
		}
		if s.value, err = decodeSlot(addr, slot, leaf); err != nil {
			return nil, nil, err
		}
		st.changed = true
	}
	st.add(s)
	b.accesses++
	return a, s, nil
}

// Storage returns the value of a slot. It accesses the slot's account too.
func (b *Batch) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	_, s, err := b.accessSlot(addr, slot)
	if err != nil {
		return common.Hash{}, err
	}
	return s.value, nil
}

// SetStorage writes a slot. A value other than zero creates the account, empty,
// if there is none.
func (b *Batch) SetStorage(addr common.Address, slot, value common.Hash) error {
	a, s, err := b.accessSlot(addr, slot)
	if err != nil || s.value == value {
		return err
	}
	if !s.unhashed {
		a.slots.unhashed = append(a.slots.unhashed, s)
	}
	s.value, s.written, s.unhashed = value, true, true
	a.exists, a.slots.changed = true, true
	b.markWritten(a)
	return nil
}

// WipeStorage sets all of an account's slots to zero. It needs none of the
// storage trie's nodes.
func (b *Batch) WipeStorage(addr common.Address) error {
	a, err := b.accessAccount(addr)
	if err == nil {
		b.wipe(a)
	}
	return err
}

func (b *Batch) wipe(a *accountAccess) {
	if a.storageRoot == types.EmptyRootHash && !a.hasUnhashedSlots() {
		return
	}
	st := b.accessStorage(a)
	for s := range st.all() {
		s.value, s.unhashed = common.Hash{}, false
	}
	st.trie, st.unhashed, st.wiped, st.changed = st.trie.Cleared(), nil, true, true
	a.storageRoot = types.EmptyRootHash
	b.markWritten(a)
}
