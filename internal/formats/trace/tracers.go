package trace

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// The names in a tracer's output.
var (
	storageField = record.Field{"storage"}
	codeField    = record.Field{"code"}
	// accountFields are those of an account in a stateDiff, beside its storage.
	accountFields = record.Field{"balance", "nonce", "code"}
	afterField    = record.Field{"to"}
)

// tracedTx gathers the entry of one transaction from a tracer's output.
type tracedTx struct {
	entry
	seen  map[common.Address]bool // earlier in the block
	shelf *codeShelf
}

func (tx *tracedTx) read(rec *record.Record, content record.Content) error {
	switch {
	case content == record.StateDiffs && rec.Has(record.StateDiff):
		tx.source = stateDiffs
		return rec.Get(record.StateDiff).EachMember(tx.readAccountDiff)
	case content == record.StateDiffs:
		tx.source = stateDiffs
		return eachAccount(&rec.Object, tx.readAccountDiff)
	case rec.Has(record.Pre) || rec.Has(record.Post):
		// "pre" has all that changed, and "post" what of it is left: a key that is
		// only in the first was deleted.
		tx.source = prestateDiffs
		if err := rec.Get(record.Pre).EachMember(tx.accountReader(Delete)); err != nil {
			return err
		}
		return rec.Get(record.Post).EachMember(tx.accountReader(Write))
	}
	tx.source = prestates
	return eachAccount(&rec.Object, tx.accountReader(Read))
}

// eachAccount visits a map from address to account, which may have a block's
// number or the like among its members.
func eachAccount(state *record.Object, visit func(name, account record.Value) error) error {
	accounts := 0
	for _, member := range state.Members {
		if _, err := member.Name.Address(); err != nil && !member.Value.IsObject() && !member.Value.IsList() {
			continue
		}
		if err := visit(member.Name, member.Value); err != nil {
			return err
		}
		accounts++
	}
	if accounts == 0 && len(state.Members) > 0 {
		_, err := state.Members[0].Name.Address()
		return err
	}
	return nil
}

// accountReader reads an account of a prestate. Op is Write for a state after
// the transaction.
func (tx *tracedTx) accountReader(op Op) func(name, account record.Value) error {
	return func(name, account record.Value) error {
		address, err := name.Address()
		if err != nil {
			return err
		}
		err = account.EachMember(func(name, value record.Value) error {
			switch {
			case storageField.Names(name):
				return tx.readStorage(address, value, op)
			case codeField.Names(name) && !tx.seen[address] && op != Write:
				// Code that shows only later in the block was deployed by the block.
				return tx.shelf.add(&tx.entry, address, value)
			}
			return checkHoldsNoSlots(name, value)
		})
		tx.uses, tx.seen[address] = append(tx.uses, Access{Key{Address: address}, op}), true
		return err
	}
}

// checkHoldsNoSlots refuses an account's storage under a name that is not known.
func checkHoldsNoSlots(name, value record.Value) error {
	if (value.IsObject() || value.IsList()) && len(value.Text()) > len("{ }") && !record.AccountState.Names(name) {
		return name.Errorf("an account's field %q is not known, and may hold its slots", name.Text())
	}
	return nil
}

func (tx *tracedTx) readStorage(address common.Address, storage record.Value, op Op) error {
	return storage.EachMember(func(slot, value record.Value) (err error) {
		use := Access{Key{Address: address, IsSlot: true}, op}
		if use.Slot, err = slot.Word(); err == nil && op == Write {
			use.Op, err = storeOpOf(value)
		}
		tx.uses = append(tx.uses, use)
		return err
	})
}

// readAccountDiff reads an account of a stateDiff. An account whose storage alone
// changed is accessed by way of its slots.
func (tx *tracedTx) readAccountDiff(name, account record.Value) error {
	address, err := name.Address()
	if err != nil {
		return err
	}
	op, uses := Read, len(tx.uses)
	err = account.EachMember(func(name, value record.Value) error {
		switch {
		case storageField.Names(name):
			return tx.readStorageDiff(address, value)
		case accountFields.Names(name):
			change, _, err := readChange(value)
			op = max(op, change)
			return err
		}
		return checkHoldsNoSlots(name, value)
	})
	if op != Read || len(tx.uses) == uses {
		tx.uses = append(tx.uses, Access{Key{Address: address}, op})
	}
	return err
}

func (tx *tracedTx) readStorageDiff(address common.Address, storage record.Value) error {
	return storage.EachMember(func(name, change record.Value) error {
		slot, err := name.Word()
		if err != nil {
			return err
		}
		op, after, err := readChange(change)
		if err == nil && op == Write {
			op, err = storeOpOf(after)
		}
		tx.uses = append(tx.uses, Access{Key{address, slot, true}, op})
		return err
	})
}

// readChange reads one value of a stateDiff:
//
//	"="                                  the same
//	{"+": after}                         made
//	{"*": {"from": before, "to": after}} changed
//	{"-": before}                        removed
func readChange(change record.Value) (op Op, after record.Value, err error) {
	if string(change.Text()) == "=" {
		return Read, after, nil
	}
	err = change.EachMember(func(sign, value record.Value) error {
		switch string(sign.Text()) {
		case "+":
			op, after = Write, value
		case "-":
			op = Delete
		case "*":
			both, err := value.Object()
			op, after = Write, both.Get(afterField)
			return err
		default:
			return sign.Errorf("%q is not one of a stateDiff's +, - and *", sign.Text())
		}
		return nil
	})
	return op, after, err
}
