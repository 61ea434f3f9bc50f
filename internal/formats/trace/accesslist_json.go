package trace

import (
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// The names in an access list: go-ethereum's first, then those of other clients
// and of the drafts.
var (
	wrapperNumber = slices.Concat(input.BlockNumber, input.Field{"number"})
	slotKey       = input.Field{"slot", "key"}
	slotChanges   = input.Field{"slotchanges", "changes"}
	changeIndex   = input.Field{"blockaccessindex", "index", "txindex"}
	changeValue   = input.Field{"postvalue", "value", "newvalue", "valueafter"}
)

// readJSON reads a whole list: its accounts, or its RLP in hex.
func (l *accessList) readJSON(list input.Value) error {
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
func eachObject(list input.Value, visit func(*input.Object) error) (int, error) {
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

func (l *accessList) readAccount(account *input.Object) error {
	address, err := account.Get(input.Account).Address()
	if err != nil {
		return err
	}
	if err := l.readSlotsRead(address, account.Get(input.StorageReads)); err != nil {
		return err
	}
	_, err = eachObject(account.Get(input.StorageChanges), func(slot *input.Object) error { return l.readSlotChanged(address, slot) })
	if err != nil {
		return err
	}
	changes, err := eachObject(account.Get(input.NonceChanges), func(change *input.Object) error {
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
	for _, field := range []input.Field{input.BalanceChanges, input.CodeChanges} {
		elements, err := account.Get(field).Elements()
		if err != nil {
			return err
		}
		changes += len(elements)
	}
	l.addAccount(address, changes)
	return nil
}

func (l *accessList) readSlotsRead(address common.Address, list input.Value) error {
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

func (l *accessList) readSlotChanged(address common.Address, changed *input.Object) error {
	slot, err := changed.Get(slotKey).Word()
	if err != nil {
		return fmt.Errorf("slot: %w", err)
	}
	op := Write
	_, err = eachObject(changed.Get(slotChanges), func(change *input.Object) error {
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
