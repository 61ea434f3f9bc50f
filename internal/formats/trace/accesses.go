package trace

import (
	"bytes"
	"context"
	"fmt"
	"hash/fnv"

	"github.com/ethereum/go-ethereum/common"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// maxFragment is how many consecutive rows of a transaction go in one entry.
const maxFragment = 4096

// readAccesses reads a trace that has a row for each use of a key.
func (r *reader) readAccesses(ctx context.Context, f *input.File) error {
	var current uint64 // the block of e
	e := entry{shape: fragment}
	flush := func() (err error) {
		if len(e.uses) > 0 {
			err = r.add(current, &e)
		}
		e.uses = e.uses[:0]
		return err
	}
	err := f.Each(ctx, func(row *input.Record) error {
		if row.EmptyList {
			return nil
		}
		block, err := row.Get(input.BlockNumber).Number()
		if err != nil {
			return fmt.Errorf("block number: %w", err)
		}
		use, err := parseUse(&row.Object)
		if err != nil {
			return err
		}
		position, id := parseTxID(row.Get(input.TxID))
		if block != current || position != e.position || id != e.id || len(e.uses) == maxFragment {
			err = flush()
			current, e.position, e.id = block, position, id
		}
		e.uses = append(e.uses, use)
		return err
	})
	if err != nil {
		return err
	}
	return flush()
}

// parseTxID takes a number for the transaction's place, and anything else for
// its name. Rows with neither make one transaction.
func parseTxID(value input.Value) (position, id uint64) {
	if value.Empty() {
		return 1, 0
	}
	if id := transactionID(value); id != 0 {
		return 0, id
	}
	if index, err := value.Number(); err == nil {
		return index + 1, 0
	}
	name := fnv.New64a()
	name.Write(value.Text())
	return 0, name.Sum64()
}

func parseUse(row *input.Object) (use Access, err error) {
	if use.Address, err = row.Get(input.Account).Address(); err != nil {
		return use, fmt.Errorf("account: %w", err)
	}
	op := row.Get(input.Operation)
	if op.Empty() {
		return use, op.Errorf("the op is missing")
	}
	switch string(bytes.ToUpper(op.Text())) {
	case slotOps[Read]:
		use.IsSlot = true
	case slotOps[Write]:
		use.IsSlot, use.Op = true, Write
		if value := row.Get(input.SlotValue); !value.Empty() {
			word, err := value.Word()
			if err != nil {
				return use, fmt.Errorf("value: %w", err)
			}
			use.Op = storeOp(word)
		}
	case accountOps[Write], "CREATE", "CREATE2", "SELFDESTRUCT":
		use.Op = Write
	case accountOps[Delete]:
		use.Op = Delete
	default:
		// Any other op reads the account. With a slot, it is more likely a
		// misspelt SLOAD or SSTORE, and guessing would lose the slot.
		if slot := row.Get(input.Slot); !slot.Empty() && len(bytes.Trim(slot.Text(), "0x")) > 0 {
			return use, op.Errorf("op %q has a slot, but is neither SLOAD nor SSTORE", op.Text())
		}
	}
	if use.IsSlot {
		if use.Slot, err = row.Get(input.Slot).Word(); err != nil {
			return use, fmt.Errorf("slot: %w", err)
		}
	}
	return use, nil
}

// storeOp returns the Op of leaving a value in a slot.
func storeOp(value common.Hash) Op {
	if value == (common.Hash{}) {
		return Delete
	}
	return Write
}
