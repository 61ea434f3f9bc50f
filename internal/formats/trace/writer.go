package trace

import (
	"bufio"
	"encoding/hex"
	"io"
	"strconv"
)

// The operations that a Writer names. A slot's deletion is an SSTORE with a
// value of zero.
var (
	slotOps    = [...]string{Read: "SLOAD", Write: "SSTORE", Delete: "SSTORE"}
	accountOps = [...]string{Read: "ACCOUNT_READ", Write: "ACCOUNT_WRITE", Delete: "ACCOUNT_DELETE"}
)

// Writer writes blocks as an access trace in JSON Lines, a use of a key a line.
type Writer struct {
	out *bufio.Writer
}

// NewWriter returns a Writer to w. Call Flush after the last block.
func NewWriter(w io.Writer) *Writer {
	return &Writer{out: bufio.NewWriterSize(w, 64<<10)}
}

// Write writes the block's Sequence, or its Accesses if it has none, and deals
// them out evenly to its transactions. The format has no place for a block or
// a transaction that accessed nothing.
func (w *Writer) Write(block *Block) error {
	uses := block.Sequence
	if uses == nil {
		uses = block.Accesses
	}
	transactions := min(block.Transactions, len(uses))
	for i, use := range uses {
		line := appendUse(w.out.AvailableBuffer(), block.Number, i*transactions/len(uses), use)
		if _, err := w.out.Write(line); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

func appendUse(b []byte, block uint64, transaction int, use Access) []byte {
	op := accountOps[use.Op]
	if use.IsSlot {
		op = slotOps[use.Op]
	}
	b = strconv.AppendUint(append(b, `{"block_number":`...), block, 10)
	b = strconv.AppendInt(append(b, `,"tx_id":`...), int64(transaction), 10)
	b = append(append(b, `,"op":"`...), op...)
	b = hex.AppendEncode(append(b, `","account":"0x`...), use.Address[:])
	if !use.IsSlot {
		return append(b, `","slot":null}`+"\n"...)
	}
	b = hex.AppendEncode(append(b, `","slot":"0x`...), use.Slot[:])
	if use.Op == Delete {
		b = append(b, `","value":"0x0`...)
	}
	return append(b, `"}`+"\n"...)
}
