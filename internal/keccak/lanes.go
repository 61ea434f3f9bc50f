package keccak

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
)

const (
	stateWords = 25
	maxLanes   = 8
)

// lanes tracks which input each lane of a kernel is hashing. The lanes' states
// are interleaved: word w of lane l is at w*width+l.
type lanes struct {
	width int
	rest  [maxLanes][]byte // from the block that the next permutation absorbs; the last block is shorter than rate
	input [maxLanes]int
	busy  uint8 // a bit for each lane that has an input
	keep  uint8 // a bit for each lane that is past its first block; the others start from a zero state
}

// idle is what a lane without an input hashes. It points at real memory because
// some processors are slow to mask out a load from an unmapped address.
var idle = new([2 * rate]byte)[:0]

// advance moves on after a permutation, or sets up the first. It stores the sums
// that are ready, refills their lanes, and reports whether any lane has work.
func (l *lanes) advance(f *feed, state []uint64) bool {
	var busy, keep uint8
	for lane := range min(l.width, maxLanes) {
		bit := uint8(1) << lane
		if rest := l.rest[lane]; len(rest) >= rate {
			l.rest[lane] = rest[rate:]
			keep |= bit
			continue
		}
		if l.busy&bit != 0 {
			squeeze(&f.sums[l.input[lane]], state[lane:], l.width)
		}
		if i := f.next(); i >= 0 {
			l.rest[lane], l.input[lane] = f.inputs[i], i
			busy |= bit
		} else {
			l.rest[lane] = idle
		}
	}
	l.busy, l.keep = busy|keep, keep
	return l.busy != 0
}

// squeeze reads the sum from a state whose words are stride apart.
func squeeze(sum *common.Hash, state []uint64, stride int) {
	binary.LittleEndian.PutUint64(sum[0:], state[0])
	binary.LittleEndian.PutUint64(sum[8:], state[stride])
	binary.LittleEndian.PutUint64(sum[16:], state[2*stride])
	binary.LittleEndian.PutUint64(sum[24:], state[3*stride])
}
