package execution

import (
	"errors"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/params"
)

// SetTxContext names the next transaction, for its logs.
func (s *State) SetTxContext(hash common.Hash, index int, _ uint32) {
	s.tx.hash, s.tx.index = hash, index
}

// Prepare begins a transaction or a system call: all is cold but what EIP-2929,
// EIP-2930 and EIP-3651 name, and transient storage is empty.
func (s *State) Prepare(rules params.Rules, sender, coinbase common.Address, dest *common.Address, precompiles []common.Address, list types.AccessList) {
	s.tx.number++
	s.tx.transient, s.tx.listing = nil, rules.IsAmsterdam
	if !rules.IsEIP2929 {
		return
	}
	s.tx.precompiles = precompiles
	s.record(sender).warmIn = s.tx.number
	if rules.IsShanghai {
		s.record(coinbase).warmIn = s.tx.number
	}
	if dest != nil {
		s.record(*dest).warmIn = s.tx.number
	}
	for _, tuple := range list {
		a := s.record(tuple.Address)
		a.warmIn = s.tx.number
		for i := range tuple.StorageKeys {
			s.slotRecord(a, &tuple.StorageKeys[i]).warmIn = s.tx.number
		}
	}
}

func (s *State) isWarm(a *account) bool {
	return a.warmIn == s.tx.number || slices.Contains(s.tx.precompiles, a.addr)
}

// AddressInAccessList reports whether an account is warm.
func (s *State) AddressInAccessList(addr common.Address) bool { return s.isWarm(s.record(addr)) }

// SlotInAccessList reports whether an account is warm, and one of its slots.
func (s *State) SlotInAccessList(addr common.Address, key common.Hash) (account, slot bool) {
	a := s.record(addr)
	return s.isWarm(a), s.slotRecord(a, &key).warmIn == s.tx.number
}

// AddAddressToAccessList makes an account warm.
func (s *State) AddAddressToAccessList(addr common.Address) {
	if a := s.record(addr); a.warmIn != s.tx.number {
		a.warmIn = s.tx.number
		s.log(change{kind: accountWarmed, account: a})
	}
}

// AddSlotToAccessList makes a slot warm, and its account.
func (s *State) AddSlotToAccessList(addr common.Address, key common.Hash) {
	s.AddAddressToAccessList(addr)
	if sl := s.slotRecord(s.record(addr), &key); sl.warmIn != s.tx.number {
		sl.warmIn = s.tx.number
		s.log(change{kind: slotWarmed, slot: sl})
	}
}

// GetRefund returns the transaction's refund counter.
func (s *State) GetRefund() uint64 { return s.tx.refund }

// AddRefund raises the refund counter.
func (s *State) AddRefund(gas uint64) {
	s.log(change{kind: refundSet, number: s.tx.refund})
	s.tx.refund += gas
}

// SubRefund lowers the refund counter. Only a store that contradicts itself can
// take it below zero.
func (s *State) SubRefund(gas uint64) {
	if gas > s.tx.refund {
		s.ok(errors.New("the refund counter fell below zero"))
		return
	}
	s.log(change{kind: refundSet, number: s.tx.refund})
	s.tx.refund -= gas
}

// AddLog adds a log to the transaction's.
func (s *State) AddLog(log *types.Log) {
	log.TxHash, log.TxIndex, log.Index = s.tx.hash, uint(s.tx.index), s.tx.earlierLogs+uint(len(s.tx.logs))
	s.log(change{kind: logAdded})
	s.tx.logs = append(s.tx.logs, log)
}

// Finalise ends a transaction: its changes can no longer be reverted, and the
// accounts that it destroyed or left empty are deleted. It returns no access list:
// a [Block] makes that from the state's uses.
func (s *State) Finalise(rules params.Rules) *bal.ConstructionBlockAccessList {
	// Slots go first, while it still shows which accounts are about to go.
	for i := range s.undo {
		if c := &s.undo[i]; c.kind == slotSet {
			s.settleSlot(c.account, c.slot, &rules)
		}
	}
	for i := range s.undo {
		if c := &s.undo[i]; c.kind.writesAccount() {
			s.settleAccount(c.account, &rules)
		}
	}
	if s.tx.touchedRIPEMD {
		s.settleAccount(s.record(ripemd), &rules)
	}
	if s.tx.listing {
		s.noteChanges()
	}
	s.undo = s.undo[:0]
	s.tx.earlierLogs += uint(len(s.tx.logs))
	s.tx.refund, s.tx.logs, s.tx.touchedRIPEMD, s.tx.listing = 0, nil, false, false
	return nil
}

// isDoomed reports whether an account that the transaction wrote to ends with it.
func (a *account) isDoomed(rules *params.Rules) bool {
	return a.selfDestructed || rules.IsEIP158 && a.isEmpty()
}

func (s *State) settleSlot(a *account, sl *slot, rules *params.Rules) {
	if a.isDoomed(rules) {
		sl.value = sl.original
	}
	if sl.value == sl.original {
		return
	}
	sl.original = sl.value
	if !sl.pending {
		sl.pending, a.pendingSlots = true, append(a.pendingSlots, sl)
	}
	s.useSlot(a, sl)
	sl.changed = sl.used
}

// settleAccount may be called for an account many times.
func (s *State) settleAccount(a *account, rules *params.Rules) {
	if !a.exists {
		return
	}
	s.markPending(a)
	if !a.isDoomed(rules) {
		return
	}
	a.nonce, a.codeHash, a.code = 0, types.EmptyCodeHash, nil
	a.selfDestructed, a.newCode, a.createdIn = false, false, 0
	// From Amsterdam on, self-destruction burns no balance (EIP-8246).
	if !rules.IsAmsterdam || a.balance.IsZero() {
		a.exists, a.balance = false, common.U2560
		a.dropStorage()
	}
}

func (s *State) markPending(a *account) {
	if !a.pending {
		a.pending, s.pending = true, append(s.pending, a)
	}
}
