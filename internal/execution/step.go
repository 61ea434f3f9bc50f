package execution

import (
	"math"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
)

// A step is a state's place in a [Plan]: 0 for the system calls before the
// transactions, one for each of those, and one for all that comes after them.
type step struct {
	*Plan
	number uint32
}

// never is later than every step.
const never = math.MaxUint32

// enter puts a state at a plan's step 0.
func (s *State) enter(p *Plan) {
	s.step = &step{Plan: p}
	s.codeStore = s.step
}

// moveTo does nothing without a plan.
func (st *step) moveTo(number int) {
	if st != nil {
		st.number = uint32(number)
	}
}

// dropRecords forgets a step that has ended.
func (s *State) dropRecords() {
	const fewAccounts = 64
	if len(s.accounts) > fewAccounts { // a map keeps its size, and every later step would clear it all
		s.accounts, s.codeSizes = make(map[common.Address]*account), nil
	}
	clear(s.accounts)
	clear(s.codeSizes)
	s.last, s.pending, s.uses, s.codes, s.heldCode = nil, s.pending[:0], s.uses[:0], nil, 0
	s.newAccounts.Reuse()
	s.newSlots.Reuse()
}

func (st *step) loadAccount(a *account) error {
	p := st.byAddress[a.addr]
	if p == nil {
		return errOffPlan
	}
	a.planned, a.exists = p, p.existsBefore(st.number)
	a.nonce, a.balance, a.codeHash = *p.nonce.before(st.number), p.balance.before(st.number), *p.codeHash.before(st.number)
	if p.codeHash.changesBefore(st.number) > 0 {
		a.code = st.codes.listed(a.codeHash)
	}
	return nil
}

func (st *step) loadSlot(a *account, sl *slot) (common.Hash, error) {
	if sl.planned = st.bySlot[slotKey{a.addr, sl.key}]; sl.planned == nil {
		return common.Hash{}, errOffPlan
	}
	return *sl.planned.before(st.number), nil
}

// confirm checks that a step has left a state as the plan says.
//
// That goes beyond the list, which does not show that an account was deleted. Mostly
// it follows from the account being empty. But a touch deletes one that was empty
// before, and a deletion takes the storage with it: such a step is not confirmed.
func (st *step) confirm(s *State) error {
	confirmed := 0
	for _, u := range s.uses {
		a, sl := u.account, u.slot
		switch {
		case sl == nil && st.tellsOf(a) && (!a.wipe || wipesNothing(a, s.uses)):
			confirmed += firstUse(&a.planned.used) + bits.OnesCount8(uint8(a.changed))
		case sl != nil && sl.planned != nil && sl.planned.tells(st.number, sl.value, sl.changed):
			if confirmed += firstUse(&sl.planned.used); sl.changed {
				confirmed++
			}
		default:
			return errOffPlan
		}
	}
	if slices.ContainsFunc(s.pending, func(a *account) bool { return !a.used }) {
		return errOffPlan
	}
	st.unconfirmed.Add(-int64(confirmed))
	st.codes.noteWritten(st.number, s.codes)
	return nil
}

func (st *step) tellsOf(a *account) bool {
	p := a.planned
	return p.nonce.tells(st.number, a.nonce, a.changed.has(nonceSet)) &&
		p.balance.tells(st.number, *a.balance, a.changed.has(balanceSet)) &&
		p.codeHash.tells(st.number, a.codeHash, a.changed.has(codeSet)) &&
		p.existsBefore(st.number+1) == a.exists
}

// wipesNothing reports whether an account that a step has deleted has no storage at
// any time, and whether that step has read all its listed slots. In turn, reading one
// first after the deletion would be no access.
func wipesNothing(a *account, uses []use) bool {
	slots := a.planned.slots
	if a.planned.hadStorage || len(slots) == 0 {
		return !a.planned.hadStorage
	}
	read := 0
	for _, u := range uses {
		if u.account == a && u.slot != nil {
			read++
		}
	}
	return read == len(slots) && len(slots[0].changes) == 0 // written slots come first
}

// firstUse sets a flag, and returns 1 if no step has before.
func firstUse(used *atomic.Bool) int {
	if used.Load() || used.Swap(true) {
		return 0
	}
	return 1
}
