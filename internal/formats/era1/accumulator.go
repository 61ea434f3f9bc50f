package era1

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
)

// An accumulator is the SSZ hash_tree_root of a list of (block hash, total
// difficulty) with room for era1MaxBlocks.
const (
	accumulatorDepth = 13
	era1MaxBlocks    = 1 << accumulatorDepth
)

// accumulate returns the accumulator of a list whose items have the given
// roots. It overwrites them.
func accumulate(level []common.Hash) common.Hash {
	var length, empty common.Hash // empty is the root of a subtree without items
	binary.LittleEndian.PutUint64(length[:], uint64(len(level)))
	for range accumulatorDepth {
		for len(level) == 0 || len(level)%2 == 1 {
			level = append(level, empty)
		}
		for i := range len(level) / 2 {
			level[i] = hashPair(level[2*i], level[2*i+1])
		}
		level, empty = level[:len(level)/2], hashPair(empty, empty)
	}
	return hashPair(level[0], length)
}

func hashPair(left, right common.Hash) common.Hash {
	return sha256.Sum256(append(left[:], right[:]...))
}
