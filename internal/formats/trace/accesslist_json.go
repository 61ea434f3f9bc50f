package trace

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// The names in an access list: go-ethereum's first, then those of other clients
// and of the drafts.
var (
	slotKey     = record.Field{"slot", "key"}
	slotChanges = record.Field{"slotchanges", "changes"}
	changeIndex = record.Field{"blockaccessindex", "index", "txindex"}
	changeValue = record.Field{"postvalue", "value", "newvalue", "valueafter"}
)

// readJSON reads a whole list: its accounts, or its RLP in hex.
func (l *accessList) readJSON(list record.Value) error {
	if list.IsString() {
		encoded, err := list.Bytes()
		if err != nil {
			return err
		}
		return l.readRLP(encoded)
	}
	_, err := eachObject(list, l.readAccount)
	return err
}

// eachObject visits the objects of a JSON array, and returns their number.
func eachObject(list record.Value, visit func(*record.Object) error) (int, error) {
	elements, err := list.Elements()
	if err != nil {
		return 0, err
	}
	for _, element := range elements {
		object, err := element.Object()
		if err == nil {
			err = visit(object)
		}
		if err != nil {
			return 0, element.Errorf("%w", err)
		}
	}
	return len(elements), nil
}

func (l *accessList) readAccount(account *record.Object) error {
	address, err := account.Get(record.Account).Address()
	if err != nil {
		return err
	}
	for _, member := range account.Members {
		if !member.Is(record.AccountChanges) && member.Value.IsList() && len(member.Value.Text()) > len("[ ]") {
			return member.Name.Errorf("an account's list %q is not known, and may hold accesses", member.Name.Text())
		}
	}
	if err := l.readSlotsRead(address, account.Get(record.StorageReads)); err != nil {
		return err
	}
	_, err = eachObject(account.Get(record.StorageChanges), func(slot *record.Object) error { return l.readSlotChanged(address, slot) })
	if err != nil {
		return err
	}
	changes, err := eachObject(account.Get(record.NonceChanges), func(change *record.Object) error {
		index, err := change.Get(changeIndex).Number()
		if err != nil {
			return fmt.Errorf("the index of a nonce change: %w", err)
		}
		l.senders[index] = true
		return nil
	})
	if err != nil {
		return err
	}
	for _, field := range []record.Field{record.BalanceChanges, record.CodeChanges} {
		elements, err := account.Get(field).Elements()
		if err != nil {
			return err
		}
		changes += len(elements)
	}
	l.addAccount(address, changes)
	return nil
}

func (l *accessList) readSlotsRead(address common.Address, list record.Value) error {
	elements, err := list.Elements()
	if err != nil {
		return err
	}
	for _, key := range elements {
		if key.IsObject() { // as in the drafts
			object, err := key.Object()
			if err != nil {
				return err
			}
			key = object.Get(slotKey)
		}
		slot, err := key.Word()
		if err != nil {
			return fmt.Errorf("slot: %w", err)
		}
		l.addSlot(address, slot, Read)
	}
	return nil
}

func (l *accessList) readSlotChanged(address common.Address, changed *record.Object) error {
	slot, err := changed.Get(slotKey).Word()
	if err != nil {
		return fmt.Errorf("slot: %w", err)
	}
	op := Write
	_, err = eachObject(changed.Get(slotChanges), func(change *record.Object) error {
		value, err := change.Get(changeValue).Word()
		if err != nil {
			return fmt.Errorf("a slot's value: %w", err)
		}
		op = storeOp(value)
		return nil
	})
	l.addSlot(address, slot, op)
	return err
}
