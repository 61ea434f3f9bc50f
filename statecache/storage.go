package statecache

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// storageAccess is an account's storage, as it is now in a batch.
type storageAccess struct {
	storage // the values are the parent's; the trie follows the writes

	accessed map[common.Hash]*slotAccess
	unhashed []*slotAccess // written since the trie was last updated
	wiped    bool          // the parent's values are void
	changed  bool          // there was a miss, a write or a wipe
}

type slotAccess struct {
	slot     common.Hash
	value    common.Hash
	key      common.Hash // the hash of slot; zero until it is needed
	hit      bool
	written  bool
	unhashed bool
}

func (s *slotAccess) trieKey() common.Hash {
	if s.key == (common.Hash{}) {
		s.key = keccak.Sum(s.slot[:])
	}
	return s.key
}

func (a *accountAccess) accessStorage() *storageAccess {
	if a.slots == nil {
		a.slots = &storageAccess{storage: a.cachedStorage(), accessed: make(map[common.Hash]*slotAccess)}
	}
	return a.slots
}

func (b *Batch) accessSlot(addr common.Address, slot common.Hash) (*accountAccess, *slotAccess, error) {
	a, err := b.accessAccount(addr)
	if err != nil {
		return nil, nil, err
	}
	st := a.accessStorage()
	if s, ok := st.accessed[slot]; ok {
		return a, s, nil
	}
	s := &slotAccess{slot: slot}
	if s.value, s.hit = st.values.Get(slot); s.hit {
		if st.wiped {
			s.value = common.Hash{}
		}
		b.hits++
	} else {
		leaf, err := st.trie.Get(s.trieKey(), b.src)
		if err != nil {
			return nil, nil, err
		}
		if s.value, err = decodeSlot(addr, slot, leaf); err != nil {
			return nil, nil, err
		}
		st.changed = true
	}
	st.accessed[slot] = s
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
	if a.storageRoot == types.EmptyRootHash && (a.slots == nil || len(a.slots.unhashed) == 0) {
		return
	}
	st := a.accessStorage()
	for _, s := range st.accessed {
		s.value, s.unhashed = common.Hash{}, false
	}
	st.trie, st.unhashed, st.wiped, st.changed = st.trie.Cleared(), nil, true, true
	a.storageRoot = types.EmptyRootHash
	b.markWritten(a)
}

// hashStorage brings the account's storage root up to date.
func (a *accountAccess) hashStorage(src proof.Source) error {
	st := a.slots
	if st == nil || len(st.unhashed) == 0 {
		return nil
	}
	changes := make([]proof.Change, len(st.unhashed))
	for i, s := range st.unhashed {
		changes[i] = proof.Change{Key: s.trieKey(), Value: slotLeaf(s.value)}
	}
	trie, err := st.trie.Update(changes, src)
	if err != nil {
		return err
	}
	for _, s := range st.unhashed {
		s.unhashed = false
	}
	st.trie, st.unhashed, a.storageRoot = trie, nil, trie.Hash()
	return nil
}
