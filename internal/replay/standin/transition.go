package standin

import (
	"fmt"
	"iter"

	"github.com/ethereum/go-ethereum/common"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/keccak"
)

// Transition is a trace's block with values for its writes: what executing the
// block would have told a validator.
type Transition struct {
	Accounts []AccountAccess // in ascending order of address
	Codes    []common.Hash   // the code that the block reads

	bytecodes map[common.Hash][]byte
}

// AccountAccess is what a block does to one account.
type AccountAccess struct {
	Address  common.Address
	Op       trace.Op
	Nonce    uint64       // for a write
	Balance  *uint256.Int // for a write
	CodeHash common.Hash  // for a write
	Slots    []SlotAccess // only reads, if the account is deleted
	// Overwrites marks a write to a key that exists. It changes no trie's shape,
	// and so needs no node that reading the key does not.
	Overwrites bool

	key common.Hash
}

// SlotAccess is what a block does to one slot.
type SlotAccess struct {
	Slot       common.Hash
	Op         trace.Op
	Value      common.Hash // zero unless Op is a write
	Overwrites bool        // as in AccountAccess

	key common.Hash
}

// Plan returns the transition that a block makes from the current state. The
// block must be from the trace that the state was built for.
func (s *State) Plan(block *trace.Block) (*Transition, error) {
	t, keys := &Transition{bytecodes: make(map[common.Hash][]byte, len(block.Codes))}, hashKeys(block.Accesses)
	for account, slots := range byAccount(block) {
		access, err := s.planAccount(account, slots, keys)
		keys = keys[len(slots)+1:]
		if err != nil {
			return nil, fmt.Errorf("block %d: %w", block.Number, err)
		}
		t.Accounts = append(t.Accounts, access)
	}
	for _, c := range block.Codes {
		t.Codes, t.bytecodes[c.Hash] = append(t.Codes, c.Hash), c.Bytes
	}
	return t, nil
}

// hashKeys returns the key of each access in its trie.
func hashKeys(accesses []trace.Access) []common.Hash {
	keys, preimages := make([]common.Hash, len(accesses)), make([][]byte, len(accesses))
	for i := range accesses {
		if preimages[i] = accesses[i].Address[:]; accesses[i].IsSlot {
			preimages[i] = accesses[i].Slot[:]
		}
	}
	keccak.SumAll(keys, preimages)
	return keys
}

// planAccount takes keys that start with those of the slots, and then the account's.
func (s *State) planAccount(account trace.Access, slots []trace.Access, keys []common.Hash) (AccountAccess, error) {
	a := AccountAccess{Address: account.Address, Op: account.Op, Slots: make([]SlotAccess, 0, len(slots)), key: keys[len(slots)]}
	owner, storage := s.accounts.find(a.key), s.storage[a.key]
	if owner == nil || storage == nil && len(slots) > 0 {
		return a, fmt.Errorf("the stand-in state was not built for account %s", a.Address)
	}
	for i, slot := range slots {
		access := SlotAccess{Slot: slot.Slot, Op: slot.Op, key: keys[i]}
		l := storage.find(access.key)
		switch {
		case l == nil:
			return a, fmt.Errorf("the stand-in state was not built for slot %s of account %s", slot.Slot, a.Address)
		case a.Op == trace.Delete, l.absent && slot.Op == trace.Delete:
			access.Op = trace.Read
		case slot.Op == trace.Write:
			access.Value, access.Overwrites = s.valueSeed(l.key, l.writes+1).slotValue(), !l.absent
			if owner.absent {
				a.Op = trace.Write // storage needs an account
			}
		}
		a.Slots = append(a.Slots, access)
	}
	if a.Op == trace.Write {
		a.Nonce, a.Balance = uint64(owner.writes+1), s.valueSeed(a.key, owner.writes+1).balance()
		_, a.CodeHash = s.seed.of(a.key).hashes(storage != nil)
		a.Overwrites = !owner.absent
	}
	return a, nil
}

// Apply moves the state on by a transition that was planned from it.
func (s *State) Apply(t *Transition) {
	for _, a := range t.Accounts {
		storage, changed := s.storage[a.key], a.Op != trace.Read
		for _, slot := range a.Slots {
			if slot.Op != trace.Read {
				storage.edit(slot.key).apply(slot.Op)
				changed = true
			}
		}
		if a.Op == trace.Delete && storage != nil {
			storage.wipe()
		}
		if changed {
			s.accounts.edit(a.key).apply(a.Op)
		}
	}
	clear(s.nodes)
	s.rehash()
}

func (l *leaf) apply(op trace.Op) {
	switch op {
	case trace.Write:
		l.absent = false
		l.writes++
	case trace.Delete:
		l.absent, l.reborn = true, true
	}
}

// byAccount yields each account that a block accesses, with its slots.
func byAccount(block *trace.Block) iter.Seq2[trace.Access, []trace.Access] {
	return func(yield func(trace.Access, []trace.Access) bool) {
		first := 0
		for i, access := range block.Accesses {
			if access.IsSlot {
				continue
			}
			if !yield(access, block.Accesses[first:i]) {
				return
			}
			first = i + 1
		}
	}
}
