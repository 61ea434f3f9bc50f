package trace

import (
	"bufio"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/stream"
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
		if block.Hash != (common.Hash{}) {
			line = hex.AppendEncode(append(line, `,"block_hash":"0x`...), block.Hash[:])
			line = append(hex.AppendEncode(append(line, `","parent_hash":"0x`...), block.Parent[:]), '"')
		}
		if _, err := w.out.Write(append(line, "}\n"...)); err != nil {
			return err
		}
	}
	return nil
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

// appendUse leaves the row's object open.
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
		return append(b, `","slot":null`...)
	}
	b = hex.AppendEncode(append(b, `","slot":"0x`...), use.Slot[:])
	if use.Op == Delete {
		b = append(b, `","value":"0x0`...)
	}
	return append(b, '"')
}

var firstRow = regexp.MustCompile(`^(\{"block_number":\d+,"tx_id":\d+,"op":|$)`)

// CheckOutput refuses a path that holds anything but a Writer's trace. It is most
// likely an input, after a flag that was taken for a switch.
func CheckOutput(ctx context.Context, path string) error {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return nil
	}
	if old, err := (&stream.Source{Name: path}).Open(ctx); err == nil {
		defer old.Close()
		if start, _ := old.Peek(100); firstRow.Match(start) {
			return nil
		}
	}
	return fmt.Errorf("will not write a trace over %s, which holds something else: remove it, or name another file", path)
}
