package trace

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// accessList gathers one block access list (EIP-7928).
type accessList struct {
	uses []Access
	// senders holds the indices at which a nonce changed. Every transaction
	// changes one and system calls change none, so this counts transactions
	// whether the indices start at 0, as in the drafts, or at 1.
	senders  map[uint64]bool
	accounts int
}

func newAccessList() *accessList { return &accessList{senders: make(map[uint64]bool)} }

// isWholeList tells a record that is an access list from one account of a list.
func isWholeList(rec *record.Record) bool { return rec.RLP != nil || rec.Has(record.AccessList) }

func (l *accessList) read(rec *record.Record) error {
	switch {
	case rec.RLP != nil:
		return l.readRLP(rec.RLP)
	case isWholeList(rec):
		return l.readJSON(rec.Get(record.AccessList))
	}
	return l.readAccount(&rec.Object)
}

func (l *accessList) entry() *entry {
	return &entry{source: accessLists, ofBlock: true, transactions: uint64(len(l.senders)), uses: l.uses}
}

// rlpAccount is an account in the final form and in the July 2025 draft. The
// one has slots and values as integers and the other as 32 bytes; read as byte
// strings, both are the same words.
type rlpAccount struct {
	Address                 common.Address
	Changed                 []rlpSlot
	Read                    [][]byte
	Balances, Nonces, Codes []rlpChange
}

type rlpSlot struct {
	Slot    []byte
	Changes []rlpChange
}

type rlpChange struct {
	Index uint64
	Value []byte
}

func (l *accessList) readRLP(encoded []byte) error {
	var accounts []rlpAccount
	if err := rlp.DecodeBytes(encoded, &accounts); err != nil {
		return fmt.Errorf("damaged block access list: %w", err)
	}
	for _, account := range accounts {
		var slots []rlpSlot
		for _, slot := range account.Read {
			slots = append(slots, rlpSlot{Slot: slot})
		}
		for _, slot := range append(slots, account.Changed...) {
			if len(slot.Slot) > common.HashLength {
				return fmt.Errorf("damaged block access list: account %s has a slot of %d bytes", account.Address, len(slot.Slot))
			}
			op := Read
			if n := len(slot.Changes); n > 0 {
				op = storeOp(common.BytesToHash(slot.Changes[n-1].Value))
			}
			l.addSlot(account.Address, common.BytesToHash(slot.Slot), op)
		}
		for _, change := range account.Nonces {
			l.senders[change.Index] = true
		}
		l.addAccount(account.Address, len(account.Balances)+len(account.Nonces)+len(account.Codes))
	}
	return nil
}

func (l *accessList) addSlot(address common.Address, slot common.Hash, op Op) {
	l.uses = append(l.uses, Access{Key{address, slot, true}, op})
}

func (l *accessList) addAccount(address common.Address, changes int) {
	use := Access{Key: Key{Address: address}}
	if changes > 0 {
		use.Op = Write
	}
	l.uses, l.accounts = append(l.uses, use), l.accounts+1
}
