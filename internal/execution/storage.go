package execution

import "github.com/ethereum/go-ethereum/common"

// slot is the record of a storage slot.
type slot struct {
	key      common.Hash
	value    common.Hash // now
	original common.Hash // when the transaction began
	stored   common.Hash // in the store
	warmIn   uint32
	loaded   bool
	pending  bool // it is in its account's pending list
	used     bool // it is in the state's uses
	changed  bool // in this step

	planned *plannedSlot // under a plan
}

type slotKey struct {
	addr common.Address
	key  common.Hash
}

// slotRecord returns a slot's record, which need not be loaded.
func (s *State) slotRecord(a *account, key *common.Hash) *slot {
	if a.lastSlot != nil && a.lastSlot.key == *key {
		return a.lastSlot
	}
	sl := a.slots[*key]
	if sl == nil {
		if a.slots == nil {
			a.slots = make(map[common.Hash]*slot)
		}
		sl = s.newSlots.New()
		sl.key = *key
		a.slots[*key] = sl
	}
	a.lastSlot = sl
	return sl
}

// slot accesses a slot of an account that exists.
func (s *State) slot(a *account, key *common.Hash) *slot {
	sl := s.slotRecord(a, key)
	s.useSlot(a, sl)
	if !sl.loaded && !a.deleted && s.err == nil {
		value, err := s.loadSlot(a, sl)
		if sl.loaded = s.ok(err); sl.loaded {
			sl.value, sl.original, sl.stored = value, value, value
		}
	}
	return sl
}

func (s *State) loadSlot(a *account, sl *slot) (common.Hash, error) {
	if s.step != nil {
		return s.step.loadSlot(a, sl)
	}
	return s.store.Storage(a.addr, sl.key)
}

// GetState returns a slot's value.
func (s *State) GetState(addr common.Address, key common.Hash) (value common.Hash) {
	if a := s.account(addr); a.exists {
		return s.slot(a, &key).value
	}
	return value
}

// GetStateAndCommittedState returns a slot's value, and the one that it had when
// the transaction began.
func (s *State) GetStateAndCommittedState(addr common.Address, key common.Hash) (value, original common.Hash) {
	if a := s.account(addr); a.exists {
		sl := s.slot(a, &key)
		return sl.value, sl.original
	}
	return value, original
}

// SetState sets a slot's value, and returns what that was.
func (s *State) SetState(addr common.Address, key, value common.Hash) common.Hash {
	a := s.existing(addr)
	sl := s.slot(a, &key)
	before := sl.value
	if before != value {
		s.log(change{kind: slotSet, account: a, slot: sl, word: before})
		sl.value = value
	}
	return before
}

// ClearStorage sets all of an account's slots to zero, for a call's state
// override. It cannot be reverted, so it comes before any transaction.
func (s *State) ClearStorage(addr common.Address) {
	a := s.existing(addr)
	a.dropStorage()
	s.markPending(a)
}

func (a *account) dropStorage() {
	a.slots, a.lastSlot, a.pendingSlots = nil, nil, nil
	a.deleted, a.wipe = true, true
}

// GetTransientState returns a value of the transaction's transient storage.
func (s *State) GetTransientState(addr common.Address, key common.Hash) (value common.Hash) {
	if sl := s.tx.transient[slotKey{addr, key}]; sl != nil {
		return sl.value
	}
	return value
}

// SetTransientState sets a value of the transaction's transient storage.
func (s *State) SetTransientState(addr common.Address, key, value common.Hash) {
	sl := s.tx.transient[slotKey{addr, key}]
	if sl == nil {
		if s.tx.transient == nil {
			s.tx.transient = make(map[slotKey]*slot)
		}
		sl = new(slot)
		s.tx.transient[slotKey{addr, key}] = sl
	}
	if sl.value != value {
		s.log(change{kind: transientSet, slot: sl, word: sl.value})
		sl.value = value
	}
}
