package proof

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Change gives a key a value. An empty value deletes the key.
type Change struct {
	Key   common.Hash
	Value []byte
}

// Edit is one trie's part in a block. [UpdateAll] and [RetainAll] replace its
// Trie by their result. After an error from either, no edit's Trie is of any use.
type Edit struct {
	Trie      Trie
	Changes   []Change      // for UpdateAll
	Add, Drop []common.Hash // for RetainAll
}

// keysPerJob is the most keys that one core walks in one go: many small tries
// make one job together, and a large one is cut into jobs at its top branches.
// The paths of a job's keys fit in a core's own cache.
const keysPerJob = 128

// cutIntoJobs cuts a list of edits into runs of about keysPerJob keys. An edit
// that has more is a run of its own.
func cutIntoJobs(edits []Edit, keys func(*Edit) int) (jobs [][]Edit) {
	for len(edits) > 0 {
		n, total := 1, keys(&edits[0])
		for ; n < len(edits) && total+keys(&edits[n]) <= keysPerJob; n++ {
			total += keys(&edits[n])
		}
		jobs, edits = append(jobs, edits[:n]), edits[n:]
	}
	return jobs
}

// appendInKeyOrder appends the last change to each key, sorted.
func appendInKeyOrder(sorted, changes []Change) []Change {
	// Numbers sort fastest: each is a key's first four bytes, and then its index.
	var room [keysPerJob]uint64
	order := slices.Grow(room[:0], len(changes))
	for i := range changes {
		order = append(order, uint64(binary.BigEndian.Uint32(changes[i].Key[:]))<<32|uint64(i))
	}
	slices.Sort(order)
	sorted = slices.Grow(sorted, len(changes))
	for len(order) > 0 {
		alike := 1
		for alike < len(order) && order[alike]>>32 == order[0]>>32 {
			alike++
		}
		if alike > 1 {
			slices.SortStableFunc(order[:alike], func(a, b uint64) int {
				return bytes.Compare(changes[uint32(a)].Key[:], changes[uint32(b)].Key[:])
			})
		}
		for i, at := range order[:alike] {
			if c := &changes[uint32(at)]; i+1 == alike || c.Key != changes[uint32(order[i+1])].Key {
				sorted = append(sorted, *c)
			}
		}
		order = order[alike:]
	}
	return sorted
}

// byNibble cuts sorted changes, whose keys agree above a depth, into runs that
// agree at it too.
func byNibble(changes []Change, depth int) iter.Seq2[int, []Change] {
	return func(yield func(int, []Change) bool) {
		for rest := changes; len(rest) > 0; {
			nibble, n := nibbleAt(&rest[0].Key, depth), 1
			for n < len(rest) && nibbleAt(&rest[n].Key, depth) == nibble {
				n++
			}
			if !yield(nibble, rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// groupByNibble is like byNibble, and also returns the set of the nibbles.
func groupByNibble(changes []Change, depth int) (groups *[fanOut][]Change, nibbles uint16) {
	groups = new([fanOut][]Change)
	for nibble, group := range byNibble(changes, depth) {
		groups[nibble], nibbles = group, nibbles|1<<nibble
	}
	return groups, nibbles
}
