package execution

import (
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/holiman/uint256"
)

// A change is an entry of the undo log. It holds what was there before, in the
// fields that its kind needs.
type change struct {
	kind    changeKind
	account *account
	slot    *slot
	balance *uint256.Int
	code    *[]byte
	word    common.Hash
	number  uint64
}

type changeKind uint8

const (
	// These write to an account, so the end of the transaction settles it.
	created changeKind = iota
	touched
	selfDestructed
	nonceSet
	balanceSet
	codeSet
	slotSet

	// These last no longer than the transaction.
	deployed
	accountWarmed
	slotWarmed
	transientSet
	refundSet
	logAdded
)

func (k changeKind) writesAccount() bool { return k <= slotSet }

// A kindSet has a bit for each of the kinds that write to an account.
type kindSet uint8

func (set kindSet) has(k changeKind) bool { return set&(1<<k) != 0 }

func (s *State) log(c change) {
	if len(s.undo) == cap(s.undo) { // append would grow a long one by a quarter
		s.undo = slices.Grow(s.undo, max(len(s.undo), 64))
	}
	s.undo = append(s.undo, c)
}

// Snapshot returns a point that this transaction can revert to.
func (s *State) Snapshot() int { return len(s.undo) }

// RevertToSnapshot undoes all that happened after a point.
func (s *State) RevertToSnapshot(point int) {
	for i := len(s.undo) - 1; i >= point; i-- {
		c := &s.undo[i]
		switch a := c.account; c.kind {
		case created:
			a.exists = false
		case selfDestructed:
			a.selfDestructed = false
		case nonceSet:
			a.nonce = c.number
		case balanceSet:
			a.balance = c.balance
		case codeSet:
			a.codeHash, a.code = c.word, *c.code
		case slotSet, transientSet:
			c.slot.value = c.word
		case deployed:
			a.createdIn = 0
		case accountWarmed:
			a.warmIn = 0
		case slotWarmed:
			c.slot.warmIn = 0
		case refundSet:
			s.tx.refund = c.number
		case logAdded:
			s.tx.logs = s.tx.logs[:len(s.tx.logs)-1]
		}
	}
	s.undo = s.undo[:point]
}

// abandon undoes a transaction that began at a point, and forgets a failure of
// the store. Records that could not be loaded will be asked for again.
func (s *State) abandon(point int) {
	s.RevertToSnapshot(point)
	s.err, s.tx.touchedRIPEMD, s.tx.listing = nil, false, false
	s.forgetUses()
}
