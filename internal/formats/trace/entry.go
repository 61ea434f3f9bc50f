package trace

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
)

// shape is how much of a block an entry covers, and whether in order.
type shape byte

const (
	wholeBlock  shape = iota // all that a block accessed, in no order
	prestate                 // all that a transaction accessed, in no order
	transaction              // a transaction's sender, then its recipient
	fragment                 // a transaction's next few uses, in order
)

// entry is what a reader found out about one block. Entries are sorted by
// block, and then assembled.
type entry struct {
	shape shape
	file  uint32 // the place of its file in the set
	// position is the transaction's index plus one, and id a hash of its name.
	// Each is zero if unknown.
	position, id uint64
	transactions uint64 // of a whole block
	uses         []Access
	codes        []Code
}

// The low bits of a use's first byte are its Op.
const slotFlag = 0x80

// appendTo encodes the entry. The encoding lives only in the sorter's file.
func (e *entry) appendTo(b []byte) []byte {
	b = binary.LittleEndian.AppendUint64(append(b, byte(e.shape)), e.id)
	for _, n := range [...]uint64{uint64(e.file), e.position, e.transactions, uint64(len(e.uses)), uint64(len(e.codes))} {
		b = binary.AppendUvarint(b, n)
	}
	for i := range e.uses {
		if use := &e.uses[i]; use.IsSlot {
			b = append(append(append(b, byte(use.Op)|slotFlag), use.Address[:]...), use.Slot[:]...)
		} else {
			b = append(append(b, byte(use.Op)), use.Address[:]...)
		}
	}
	for _, code := range e.codes {
		b = binary.AppendUvarint(append(append(b, code.Address[:]...), code.Hash[:]...), uint64(code.Size))
	}
	return b
}

// decodeEntries reads what appendTo wrote, any number of times over.
func decodeEntries(b []byte) []entry {
	take := func(n int) (taken []byte) {
		taken, b = b[:n], b[n:]
		return taken
	}
	number := func() uint64 {
		n, size := binary.Uvarint(b)
		b = b[size:]
		return n
	}
	var entries []entry
	for len(b) > 0 {
		e := entry{shape: shape(take(1)[0]), id: binary.LittleEndian.Uint64(take(8))}
		e.file, e.position, e.transactions = uint32(number()), number(), number()
		e.uses = make([]Access, number())
		e.codes = make([]Code, number())
		for i := range e.uses {
			flags, use := take(1)[0], &e.uses[i]
			use.Op, use.IsSlot, use.Address = Op(flags&^slotFlag), flags&slotFlag != 0, common.Address(take(common.AddressLength))
			if use.IsSlot {
				use.Slot = common.Hash(take(common.HashLength))
			}
		}
		for i := range e.codes {
			e.codes[i] = Code{common.Address(take(common.AddressLength)), common.Hash(take(common.HashLength)), int(number())}
		}
		entries = append(entries, e)
	}
	return entries
}
