package trace

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// readPrestates reads prestateTracer's output. A record is a transaction, and
// a list of them a block. Records outside any list make one block.
func (r *reader) readPrestates(ctx context.Context, f *input.File) error {
	var (
		nextNumber = r.numbers.forFile(f.Name)
		list       = -1
		stated     string
		block      uint64
		seen       map[common.Address]bool // in the block
	)
	return f.Each(ctx, func(record *input.Record) (err error) {
		if record.List != list || string(record.Block.Text()) != stated {
			list, stated, seen = record.List, string(record.Block.Text()), make(map[common.Address]bool)
			if block, err = nextNumber(record.Block); err != nil {
				return err
			}
		}
		if record.EmptyList {
			return r.add(block, &entry{shape: wholeBlock})
		}
		tx := prestateTx{entry: entry{shape: prestate}, seen: seen}
		kind := "prestate"
		if record.Has(input.Pre) || record.Has(input.Post) {
			r.sawDiffs, kind = true, "diff"
			err = tx.readDiff(&record.Object)
		} else {
			err = tx.readState(&record.Object, Read)
		}
		if err == nil && list != 0 {
			if tx.position = uint64(record.Index) + 1; record.Index == 0 {
				err = r.numbers.claim(claim{block, kind}, f.Name, tx.uses)
			}
		}
		if err != nil {
			return err
		}
		return r.add(block, &tx.entry)
	})
}

// prestateTx gathers one transaction's entry.
type prestateTx struct {
	entry
	seen map[common.Address]bool
}

// readDiff relies on "pre" having all that changed, and "post" what of it is
// left: a key that is only in the first was deleted.
func (tx *prestateTx) readDiff(diff *input.Object) error {
	for _, side := range []struct {
		field input.Field
		op    Op
	}{{input.Pre, Delete}, {input.Post, Write}} {
		state, err := diff.Get(side.field).Object()
		if err != nil {
			return err
		}
		if err := tx.readState(state, side.op); err != nil {
			return err
		}
	}
	return nil
}

// readState reads a map from address to account. Op is Write for a state after
// the transaction.
func (tx *prestateTx) readState(state *input.Object, op Op) error {
	for _, member := range state.Members {
		address, err := member.Name.Address()
		if err != nil {
			return err
		}
		account, err := member.Value.Object()
		if err != nil {
			return err
		}
		if err := tx.readStorage(address, account.Get(input.Field{"storage"}), op); err != nil {
			return err
		}
		tx.uses = append(tx.uses, Access{Key{Address: address}, op})
		// Code that shows only later in the block was deployed by the block.
		if !tx.seen[address] && op != Write {
			if err := tx.readCode(address, account.Get(input.Field{"code"})); err != nil {
				return err
			}
		}
		tx.seen[address] = true
	}
	return nil
}

func (tx *prestateTx) readStorage(address common.Address, storage input.Value, op Op) error {
	slots, err := storage.Object()
	if err != nil {
		return err
	}
	for _, member := range slots.Members {
		use := Access{Key{Address: address, IsSlot: true}, op}
		if use.Slot, err = member.Name.Word(); err != nil {
			return err
		}
		if op == Write {
			value, err := member.Value.Word()
			if err != nil {
				return err
			}
			use.Op = storeOp(value)
		}
		tx.uses = append(tx.uses, use)
	}
	return nil
}

func (tx *prestateTx) readCode(address common.Address, value input.Value) error {
	if value.Empty() {
		return nil
	}
	code, err := value.Bytes()
	if len(code) > 0 {
		tx.codes = append(tx.codes, Code{address, crypto.Keccak256Hash(code), len(code)})
	}
	return err
}
