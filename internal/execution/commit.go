package execution

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/params"
)

// Commit ends the transaction, if one is open, writes all changes to the store,
// and returns the state root. An error is a [StoreError].
func (s *State) Commit(rules params.Rules) (common.Hash, error) {
	if err := s.flush(rules); err != nil {
		return common.Hash{}, err
	}
	root, err := s.store.Root()
	s.ok(err)
	return root, s.err
}

// flush is Commit without the root.
func (s *State) flush(rules params.Rules) error {
	s.Finalise(rules)
	if s.step != nil { // the plan does the writing
		s.ok(s.step.conclude(s))
		return s.err
	}
	for _, a := range s.pending {
		if s.err != nil || !s.ok(s.write(a)) {
			return s.err
		}
	}
	s.pending = s.pending[:0]
	return s.err
}

func (s *State) write(a *account) error {
	wipe, slots := a.wipe, a.pendingSlots
	a.pending, a.wipe, a.pendingSlots = false, false, nil
	if !a.exists {
		return s.store.DeleteAccount(a.addr)
	}
	if wipe {
		if err := s.store.WipeStorage(a.addr); err != nil {
			return err
		}
	}
	for _, sl := range slots {
		if sl.pending = false; sl.value == sl.stored {
			continue
		}
		if err := s.store.SetStorage(a.addr, sl.key, sl.value); err != nil {
			return err
		}
		sl.stored = sl.value
	}
	if a.newCode {
		s.store.SetCode(a.codeHash, a.code)
	}
	return s.store.SetAccount(a.addr, a.nonce, a.balance, a.codeHash)
}
