package trace

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/record"
)

// entry is what a reader found out about one block: some or all of what one
// transaction accessed, or accesses that belong to no transaction. Entries are
// sorted by block, and then assembled.
type entry struct {
	source  source
	ofBlock bool   // it belongs to no transaction
	file    uint32 // the place of its file in the set

	// Each of these is zero if unknown.
	hash, parent tag    // of the block
	id           tag    // of the transaction's hash, or other name
	position     uint64 // the transaction's index plus one
	transactions uint64 // in the whole block

	uses  []Access
	codes []Code // without their bytes, which are on the trace's shelf
}

// tag is a hash folded to 64 bits, which is plenty to tell apart the blocks of
// one height, or the transactions of one input.
type tag uint64

// tagOf returns zero for anything but a hash. Some tools write one of zeros for none.
func tagOf(value record.Value) (folded tag) {
	hash, ok := value.Hash()
	if !ok || hash == (common.Hash{}) {
		return 0
	}
	for i := 0; i < len(hash); i += 8 {
		const oddMultiplier = 0x9e3779b97f4a7c15
		folded = (folded ^ tag(binary.BigEndian.Uint64(hash[i:])) + 1) * oddMultiplier
		folded ^= folded >> 32
	}
	return folded
}

// An entry's encoding lives only in temporary files:
//
//	source | flags | the tags that are not zero | six varints | uses | codes
//
// The flags say which tags there are, and whether the entry is ofBlock. A use is
// its Op, its address, and its slot if slotFlag is set beside the Op.
const (
	ofBlockFlag = 0x80
	slotFlag    = 0x80

	useBytes  = 1 + common.AddressLength
	codeBytes = common.AddressLength + common.HashLength
)

func (e *entry) tags() [3]*tag { return [...]*tag{&e.hash, &e.parent, &e.id} }

func (e *entry) appendTo(b []byte) []byte {
	b = append(b, byte(e.source), 0)
	flagsAt, slots := len(b)-1, 0
	if e.ofBlock {
		b[flagsAt] = ofBlockFlag
	}
	for i, t := range e.tags() {
		if *t != 0 {
			b = binary.LittleEndian.AppendUint64(b, uint64(*t))
			b[flagsAt] |= 1 << i
		}
	}
	for i := range e.uses {
		if e.uses[i].IsSlot {
			slots++
		}
	}
	for _, n := range [...]uint64{uint64(e.file), e.position, e.transactions, uint64(len(e.uses)), uint64(slots), uint64(len(e.codes))} {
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
		b = append(append(b, code.Address[:]...), code.Hash[:]...)
	}
	return b
}

// encoded is what is left to read of a run of entries.
type encoded []byte

func (b *encoded) take(n int) (taken []byte) {
	taken, *b = (*b)[:n], (*b)[n:]
	return taken
}

func (b *encoded) number() uint64 {
	n, size := binary.Uvarint(*b)
	*b = (*b)[size:]
	return n
}

// head reads an entry up to its uses.
func (b *encoded) head() (e entry, uses, slots, codes int) {
	e.source = source(b.take(1)[0])
	flags := b.take(1)[0]
	e.ofBlock = flags&ofBlockFlag != 0
	for i, t := range e.tags() {
		if flags&(1<<i) != 0 {
			*t = tag(binary.LittleEndian.Uint64(b.take(8)))
		}
	}
	e.file, e.position, e.transactions = uint32(b.number()), b.number(), b.number()
	return e, int(b.number()), int(b.number()), int(b.number())
}

// appendHeads decodes entries without their uses and codes.
func appendHeads(heads []entry, b encoded) []entry {
	for len(b) > 0 {
		e, uses, slots, codes := b.head()
		b.take(uses*useBytes + slots*common.HashLength + codes*codeBytes)
		heads = append(heads, e)
	}
	return heads
}

func decodeEntries(b encoded) (entries []entry) {
	for len(b) > 0 {
		e, uses, _, codes := b.head()
		e.uses, e.codes = make([]Access, uses), make([]Code, codes)
		for i := range e.uses {
			flags, use := b.take(1)[0], &e.uses[i]
			use.Op, use.IsSlot, use.Address = Op(flags&^slotFlag), flags&slotFlag != 0, common.Address(b.take(common.AddressLength))
			if use.IsSlot {
				use.Slot = common.Hash(b.take(common.HashLength))
			}
		}
		for i := range e.codes {
			e.codes[i] = Code{Address: common.Address(b.take(common.AddressLength)), Hash: common.Hash(b.take(common.HashLength))}
		}
		entries = append(entries, e)
	}
	return entries
}
