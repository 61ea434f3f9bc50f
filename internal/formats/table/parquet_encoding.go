package table

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// In two of Parquet's encodings a few bytes can stand for billions of values.

// runs reads the hybrid of run-length encoding and bit packing a number at a
// time, so that a run takes no memory however long it claims to be.
type runs struct {
	data  []byte
	width int // in bits, up to 32

	run       []byte
	left      int64
	bit, step int // a repeated number has a step of 0
}

func (r *runs) next() (uint32, error) {
	if r.width == 0 {
		return 0, nil
	}
	for r.left == 0 {
		head, n := binary.Uvarint(r.data)
		if n <= 0 {
			return 0, stream.ErrCutShort
		}
		size := int64(r.width+7) / 8
		r.left, r.bit, r.step = int64(min(head>>1, math.MaxInt32)), 0, 0
		if head&1 == 1 { // groups of eight
			size, r.left, r.step = r.left*int64(r.width), r.left*8, r.width
		}
		end := min(int64(n)+size, int64(len(r.data))) // the last group's padding may be left out
		r.run, r.data = r.data[n:end], r.data[end:]
	}
	if r.bit+r.width > 8*len(r.run) {
		return 0, stream.ErrCutShort
	}
	var word [8]byte
	copy(word[:], r.run[r.bit/8:])
	number := binary.LittleEndian.Uint64(word[:]) >> (r.bit % 8) & (1<<r.width - 1)
	r.bit, r.left = r.bit+r.step, r.left-1
	return uint32(number), nil
}

// checkDeltas refuses a page whose delta encoding would decode to more than
// its header allows.
func checkDeltas(page parquetPage) error {
	switch page.encoding {
	case format.DeltaBinaryPacked, format.DeltaLengthByteArray:
		_, _, _, err := deltaHeader(page.data, page.count)
		return err
	case format.DeltaByteArray:
		return checkPrefixes(page)
	}
	return nil
}

// checkPrefixes checks strings that share their starts: the lengths of what
// they share come first, and then the rest of each, with lengths of its own.
func checkPrefixes(page parquetPage) error {
	rest, err := skipDeltas(page.data, page.count)
	if err != nil {
		return err
	}
	if _, _, _, err := deltaHeader(rest, page.count); err != nil {
		return err
	}
	prefixes, err := parquet.DeltaBinaryPacked.DecodeInt32(nil, page.data)
	var shared int64
	for _, length := range prefixes {
		shared += int64(max(length, 0))
	}
	if shared > stream.MaxDocument {
		return fmt.Errorf("a page's strings claim %d bytes, and the limit is %d MiB", shared, stream.MaxDocument>>20)
	}
	return err
}

// deltaBlocks is how the differences between numbers are grouped.
type deltaBlocks struct{ parts, partLength int }

var errDeltas = errors.New("a page's delta encoding is malformed")

// deltaHeader reads the start of at most limit delta-encoded numbers.
func deltaHeader(data []byte, limit int32) (blocks deltaBlocks, count int, rest []byte, err error) {
	var fields [4]uint64 // numbers in a block, its parts, numbers in all, the first
	for i := range fields {
		n := 0
		if fields[i], n = binary.Uvarint(data); n <= 0 {
			return blocks, 0, nil, stream.ErrCutShort
		}
		data = data[n:]
	}
	switch length, parts := fields[0], fields[1]; {
	case fields[2] > uint64(limit):
		return blocks, 0, nil, errPageCount
	case parts == 0 || parts > length || length > math.MaxInt32:
		return blocks, 0, nil, errDeltas
	default:
		return deltaBlocks{int(parts), int(length / parts)}, int(fields[2]), data, nil
	}
}

// skipDeltas returns what follows at most limit delta-encoded numbers.
func skipDeltas(data []byte, limit int32) ([]byte, error) {
	blocks, count, data, err := deltaHeader(data, limit)
	if err != nil {
		return nil, err
	}
	for left := count - 1; left > 0; { // the first is in the header
		_, n := binary.Uvarint(data) // the block's least difference
		if n <= 0 || n+blocks.parts > len(data) {
			return nil, stream.ErrCutShort
		}
		end := n + blocks.parts
		for _, width := range data[n:end] {
			if left > 0 {
				end, left = end+blocks.partLength*int(width)/8, left-blocks.partLength
			}
		}
		data = data[min(end, len(data)):]
	}
	return data, nil
}
