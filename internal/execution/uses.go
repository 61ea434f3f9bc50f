package execution

import "github.com/ethereum/go-ethereum/core/types/bal"

// A use is an account, or a slot of one, that belongs in the block's access list
// for the step that is running. Its record says what the step has changed.
type use struct {
	account *account
	slot    *slot // nil for the account itself
}

func (s *State) useAccount(a *account) {
	if s.tx.listing && !a.used {
		a.used, s.uses = true, append(s.uses, use{account: a})
	}
}

func (s *State) useSlot(a *account, sl *slot) {
	if s.tx.listing && !sl.used {
		sl.used, s.uses = true, append(s.uses, use{a, sl})
	}
}

// noteChanges notes the nonces, balances and code that differ from before the
// transaction. That is what the first change of each kind to an account holds,
// so an account's compared has the kinds whose first change has been seen.
func (s *State) noteChanges() {
	for i := range s.undo {
		c := &s.undo[i]
		a := c.account
		if !c.kind.writesAccount() || a.compared.has(c.kind) {
			continue
		}
		a.compared |= 1 << c.kind
		if c.kind == nonceSet && c.number != a.nonce || c.kind == balanceSet && !c.balance.Eq(a.balance) || c.kind == codeSet && c.word != a.codeHash {
			a.changed |= 1 << c.kind
			s.useAccount(a)
		}
	}
	for i := range s.undo {
		if c := &s.undo[i]; c.kind.writesAccount() {
			c.account.compared = 0
		}
	}
}

func (s *State) forgetUses() {
	for _, u := range s.uses {
		if u.slot != nil {
			u.slot.used, u.slot.changed = false, false
		} else {
			u.account.used, u.account.changed = false, 0
		}
	}
	s.uses = s.uses[:0]
}

// endStep adds a step's uses to the block's access list, or under a plan holds them
// against the list that came with the block.
func (b *Block) endStep(number int) {
	s := b.state
	if s.step != nil {
		if s.err == nil {
			s.ok(s.step.confirm(s))
		}
		s.dropRecords()
		return
	}
	for _, u := range s.uses {
		u.addTo(b.accessList, uint32(number))
	}
	s.forgetUses()
}

func (u use) addTo(list *bal.ConstructionBlockAccessList, step uint32) {
	a := u.account
	switch sl := u.slot; {
	case sl == nil:
		list.AccountRead(a.addr)
		if a.changed.has(nonceSet) {
			list.NonceChange(a.addr, step, a.nonce)
		}
		if a.changed.has(balanceSet) {
			list.BalanceChange(step, a.addr, a.balance)
		}
		if a.changed.has(codeSet) {
			list.CodeChange(a.addr, step, a.code)
		}
	case sl.changed:
		list.StorageWrite(step, a.addr, sl.key, sl.value)
	default:
		list.StorageRead(a.addr, sl.key)
	}
}
