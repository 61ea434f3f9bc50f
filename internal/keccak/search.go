package keccak

import (
	"crypto/rand"
	"encoding/binary"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
)

// searchBatch inputs are hashed between two calls of proceed.
const searchBatch = 1024

// batchTime is how long a search takes for one batch on this machine.
var batchTime = sync.OnceValue(func() time.Duration {
	const batches = 64
	left, start := batches, time.Now()
	Search(make([]byte, 16), common.HashLength, func() bool { left--; return left >= 0 })
	return time.Since(start) / batches
})

// SearchTime returns about how long a Search for up to 10 nibbles takes on average.
func SearchTime(nibbles int) time.Duration { return (batchTime() / searchBatch) << (4 * nibbles) }

// Search returns an input of a size, at least 16 bytes, whose hash begins with a
// prefix of up to 16 nibbles, one a byte. That takes 16 to the power of their number
// hashes on average, on one core. It returns nil once proceed is false.
//
// Each search begins at random. So several can run side by side, and one that is
// stopped and begun again has lost nothing.
func Search(prefix []byte, size int, proceed func() bool) []byte {
	var want uint64
	for _, nibble := range prefix {
		want = want<<4 | uint64(nibble)
	}
	rest := 64 - 4*len(prefix)

	room, inputs, sums := make([]byte, searchBatch*size), make([][]byte, searchBatch), make([]common.Hash, searchBatch)
	rand.Read(room)
	for i := range inputs {
		inputs[i] = room[i*size : (i+1)*size]
	}
	for round := uint64(0); proceed(); round++ {
		for _, input := range inputs {
			binary.LittleEndian.PutUint64(input, round)
		}
		best.SumAll(sums, inputs)
		for i := range sums {
			if binary.BigEndian.Uint64(sums[i][:])>>rest == want {
				return inputs[i]
			}
		}
	}
	return nil
}
