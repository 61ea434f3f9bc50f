package trace

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// accessList gathers one block access list (EIP-7928).
type accessList struct {
	uses []Access
	// senders holds the indices at which a nonce changed. Every transaction
	// changes one and system calls change none, so this counts transactions
	// whether the indices start at 0, as in the drafts, or at 1.
	senders map[uint64]bool
}

func newAccessList() *accessList { return &accessList{senders: make(map[uint64]bool)} }

// readAccessLists reads lists in RLP or JSON. In JSON a record is one account,
// unless it wraps a whole list.
func (r *reader) readAccessLists(ctx context.Context, f *input.File) error {
	var (
		nextNumber = r.numbers.forFile(f.Name)
		open       *accessList
		list       int
		block      uint64
	)
	finish := func() error {
		if open == nil {
			return nil
		}
		if err := r.numbers.claim(claim{block, "access list"}, f.Name, open.uses); err != nil {
			return err
		}
		return r.add(block, &entry{shape: wholeBlock, transactions: uint64(len(open.senders)), uses: open.uses})
	}
	err := f.Each(ctx, func(record *input.Record) (err error) {
		wrapped, stated := record.Get(input.AccessList), record.Block
		whole := record.RLP != nil || record.EmptyList || wrapped.Present()
		if open == nil || whole || record.List != list {
			if err := finish(); err != nil {
				return err
			}
			if own := record.Get(wrapperNumber); own.Present() {
				stated = own
			}
			if block, err = nextNumber(stated); err != nil {
				return fmt.Errorf("block number: %w", err)
			}
			open, list = newAccessList(), record.List
		}
		switch {
		case record.RLP != nil:
			return open.readRLP(record.RLP)
		case whole:
			return open.readJSON(wrapped)
		}
		return open.readAccount(&record.Object)
	})
	if err != nil {
		return err
	}
	if err := finish(); err != nil {
		return fmt.Errorf("%s: %w", f.Name, err)
	}
	return nil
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
	l.uses = append(l.uses, use)
}
