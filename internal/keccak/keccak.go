// Package keccak computes Keccak-256 hashes, singly and in batches.
//
// One hash cannot use a processor's vector registers well, but several can: each
// takes a lane, and all go through the permutation together. A lane whose input
// ends takes the next input at once, so lengths may be mixed freely.
//
// Nothing here allocates, and all of it is safe for concurrent use.
package keccak

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
)

// rate is how many bytes of input one permutation absorbs: a block.
const rate = 136

// blocksPerCore is the least work that repays waking another core.
const blocksPerCore = 2048

// best is the fastest kernel that this processor has.
var best = Kernels()[len(Kernels())-1]

// Best returns the kernel that hashes batches on this processor.
func Best() Kernel { return best }

// Sum returns the hash of data.
func Sum(data []byte) common.Hash {
	if best == AVX512 {
		return sumAVX512(data)
	}
	return sumScalar(data)
}

// SumAll sets sums[i] to the hash of inputs[i]. The slices must have the same
// length. A large batch is shared among the cores.
func SumAll(sums []common.Hash, inputs [][]byte) {
	f, blocks := newFeed(sums, inputs)
	switch {
	case len(inputs) == 1:
		sums[0] = Sum(inputs[0])
	case blocks < 2*blocksPerCore:
		best.drain(&f)
	default:
		best.share(f, min(blocks/blocksPerCore, runtime.GOMAXPROCS(0)))
	}
}

// A crew is the goroutines that share one batch.
type crew struct {
	kernel  Kernel
	feed    feed
	claimed atomic.Int64
	done    sync.WaitGroup
	work    func() // made once, because making it allocates
}

var crews = sync.Pool{New: func() any {
	c := new(crew)
	c.work = func() {
		defer c.done.Done()
		f := c.feed
		c.kernel.drain(&f)
	}
	return c
}}

// share drains a feed on several goroutines, the caller's among them.
func (k Kernel) share(f feed, workers int) {
	c := crews.Get().(*crew)
	c.claimed.Store(0)
	c.kernel, c.feed = k, f.sharedBy(&c.claimed, workers)
	c.done.Add(workers)
	for range workers - 1 {
		go c.work()
	}
	c.work()
	c.done.Wait()
	c.feed = feed{}
	crews.Put(c)
}
