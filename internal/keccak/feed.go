package keccak

import (
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
)

// longInput is longer than any trie node.
const longInput = 8 * rate

// A feed hands out the inputs of a batch, long ones first: started last, a long
// input would run on alone while the other lanes idle.
//
// It counts in turns. With n inputs, turn i-n is input i's if that is long, and
// turn i if it is not.
type feed struct {
	sums      []common.Hash
	inputs    [][]byte
	turn, end int

	// Copies of a shared feed claim runs of turns from one counter.
	claimed    *atomic.Int64
	first, run int
}

// newFeed also returns the number of blocks to absorb.
func newFeed(sums []common.Hash, inputs [][]byte) (f feed, blocks int) {
	if len(sums) != len(inputs) {
		panic("keccak: sums and inputs differ in length")
	}
	f = feed{sums: sums, inputs: inputs, end: len(inputs)}
	for _, input := range inputs {
		blocks += len(input)/rate + 1
		if len(input) >= longInput {
			f.turn = -len(inputs)
		}
	}
	return f, blocks
}

// sharedBy returns a feed whose copies hand out each input once between them.
func (f feed) sharedBy(claimed *atomic.Int64, workers int) feed {
	// Runs are short enough to even out the work, and long enough that workers
	// seldom meet at the counter.
	f.claimed, f.first, f.run = claimed, f.turn, min(1+len(f.inputs)/(32*workers), 256)
	f.end = f.turn
	return f
}

// next returns the index of an input to hash, or -1 if none is left.
func (f *feed) next() int {
	for f.turn < f.end || f.claim() {
		i, long := f.turn, f.turn < 0
		f.turn++
		if long {
			i += len(f.inputs)
		}
		if long == (len(f.inputs[i]) >= longInput) {
			return i
		}
	}
	return -1
}

func (f *feed) claim() bool {
	if f.claimed == nil || f.end == len(f.inputs) {
		return false
	}
	end := f.first + int(f.claimed.Add(int64(f.run)))
	f.turn, f.end = end-f.run, min(end, len(f.inputs))
	return f.turn < f.end
}
