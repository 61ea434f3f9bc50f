package trace

import (
	"bytes"
	"encoding/binary"
	"fmt"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// transactionRecord reads a transaction, or a JSON-RPC block of them.
func (r *reader) transactionRecord(record *input.Record) error {
	if record.EmptyList || record.IsOtherEntity() {
		return nil
	}
	if list := record.Get(input.TransactionList); list.Present() {
		return r.rpcBlock(record.Get(input.Field{"number"}), list)
	}
	return r.transaction(&record.Object, record.Get(input.BlockNumber), 0)
}

func (r *reader) rpcBlock(number, list input.Value) error {
	transactions, err := list.Elements()
	if err != nil {
		return err
	}
	for i, value := range transactions {
		if !value.IsObject() {
			return value.Errorf("the block lists only the hashes of its transactions: ask eth_getBlockByNumber for full ones (true)")
		}
		tx, err := value.Object()
		if err == nil {
			err = r.transaction(tx, number, uint64(i)+1)
		}
		if err != nil {
			return value.Errorf("transaction %d: %w", i, err)
		}
	}
	if isPending(number) {
		return nil
	}
	block, err := number.Number()
	if err != nil {
		return fmt.Errorf("block number: %w", err)
	}
	return r.add(block, &entry{shape: wholeBlock}) // a block with no transactions counts too
}

func isPending(block input.Value) bool {
	return block.Present() && (block.Empty() || bytes.EqualFold(bytes.Trim(block.Text(), "()"), []byte("pending")))
}

// transaction adds the sender and the recipient. Both count as written: a list
// does not tell what a call changed.
func (r *reader) transaction(tx *input.Object, number input.Value, position uint64) (err error) {
	var uses [2]Access
	e := entry{shape: transaction, position: position, id: transactionID(tx.Get(input.TxHash)), uses: uses[:1]}
	uses[0].Op, uses[1].Op = Write, Write
	if uses[0].Address, err = tx.Get(input.From).Address(); err != nil {
		return fmt.Errorf("sender: %w", err)
	}
	if to := tx.Get(input.To); !isCreation(to) {
		if uses[1].Address, err = to.Address(); err != nil {
			return fmt.Errorf("recipient: %w", err)
		}
		e.uses = uses[:]
	}
	if isPending(number) {
		r.trace.Pending++
		return nil
	}
	block, err := number.Number()
	if err != nil {
		return fmt.Errorf("block number: %w", err)
	}
	if index := tx.Get(input.TxIndex); position == 0 && !index.Empty() {
		if e.position, err = index.Number(); err != nil {
			return fmt.Errorf("transaction index: %w", err)
		}
		e.position++
	}
	return r.add(block, &e)
}

func isCreation(to input.Value) bool {
	return to.Empty() || string(to.Text()) == "0x" || bytes.EqualFold(to.Text(), []byte("contract creation"))
}

// transactionID folds a transaction's hash to 64 bits, which is plenty within
// one block. It returns zero for anything but a hash.
func transactionID(hash input.Value) (id uint64) {
	if len(hash.Text()) < 64 {
		return 0
	}
	word, err := hash.Word()
	if err != nil {
		return 0
	}
	for i := 0; i < len(word); i += 8 {
		const oddMultiplier = 0x9e3779b97f4a7c15
		id = (id ^ binary.BigEndian.Uint64(word[i:]) + 1) * oddMultiplier
		id ^= id >> 32
	}
	return id
}
