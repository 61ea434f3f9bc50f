package keccak

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/cloudflare/circl/simd/keccakf1600"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
)

// Kernel is one way of hashing a batch. All give the same bytes. [SumAll] picks
// the fastest; the type is exported for benchmarks.
type Kernel int

// The kernels, slowest first.
const (
	Scalar Kernel = iota // go-ethereum's, on any processor
	NEON                 // CIRCL's two lanes
	AVX2                 // CIRCL's four lanes
	AVX512               // our eight lanes
)

// Kernels returns the kernels that this processor has, slowest first.
func Kernels() []Kernel {
	kernels := []Kernel{Scalar}
	if keccakf1600.IsEnabledX2() {
		kernels = append(kernels, NEON)
	}
	if keccakf1600.IsEnabledX4() {
		kernels = append(kernels, AVX2)
	}
	if hasAVX512() {
		kernels = append(kernels, AVX512)
	}
	return kernels
}

func (k Kernel) String() string {
	return [...]string{Scalar: "scalar", NEON: "neon", AVX2: "avx2", AVX512: "avx512"}[k]
}

// Lanes returns how many inputs the kernel hashes at a time.
func (k Kernel) Lanes() int {
	return [...]int{Scalar: 1, NEON: 2, AVX2: 4, AVX512: 8}[k]
}

// SumAll is like the function [SumAll], on this kernel and on one core. The
// kernel must be among [Kernels].
func (k Kernel) SumAll(sums []common.Hash, inputs [][]byte) {
	f, _ := newFeed(sums, inputs)
	k.drain(&f)
}

// drain hashes all that the feed hands out.
func (k Kernel) drain(f *feed) {
	switch k {
	case Scalar:
		for i := f.next(); i >= 0; i = f.next() {
			f.sums[i] = sumScalar(f.inputs[i])
		}
	case NEON:
		drainNEON(f)
	case AVX2:
		drainAVX2(f)
	case AVX512:
		drainAVX512(f)
	}
}

// A scalarHasher passes bytes through its own buffer. Handing the caller's to an
// interface would move every key that is ever hashed to the heap.
type scalarHasher struct {
	state  crypto.KeccakState
	buffer [4 * rate]byte
}

var scalarHashers = sync.Pool{New: func() any { return &scalarHasher{state: crypto.NewKeccakState()} }}

func sumScalar(data []byte) common.Hash {
	h := scalarHashers.Get().(*scalarHasher)
	defer scalarHashers.Put(h)
	h.state.Reset()
	for len(data) > 0 {
		n := copy(h.buffer[:], data)
		h.state.Write(h.buffer[:n])
		data = data[n:]
	}
	_, _ = h.state.Read(h.buffer[:common.HashLength]) // a sponge never fails
	return common.Hash(h.buffer[:])
}

// CIRCL's states must stay aligned, which a stack that moves does not promise.
var (
	statesX2 = sync.Pool{New: func() any { return new(keccakf1600.StateX2) }}
	statesX4 = sync.Pool{New: func() any { return new(keccakf1600.StateX4) }}
)

func drainNEON(f *feed) {
	s := statesX2.Get().(*keccakf1600.StateX2)
	defer statesX2.Put(s)
	drainInterleaved(f, s.Initialize(false), s.Permute)
}

func drainAVX2(f *feed) {
	s := statesX4.Get().(*keccakf1600.StateX4)
	defer statesX4.Put(s)
	drainInterleaved(f, s.Initialize(false), s.Permute)
}

// drainInterleaved hashes on a bare permutation of interleaved states.
func drainInterleaved(f *feed, state []uint64, permute func()) {
	l := lanes{width: len(state) / stateWords}
	for l.advance(f, state) {
		for busy := l.busy; busy != 0; busy &= busy - 1 {
			lane := bits.TrailingZeros8(busy)
			if l.keep>>lane&1 == 0 {
				for i := lane; i < len(state); i += l.width {
					state[i] = 0
				}
			}
			absorb(state[lane:], l.width, l.rest[lane])
		}
		permute()
	}
}

// absorb adds the next block of data, padded if it is the last, to a state whose
// words are stride apart.
func absorb(state []uint64, stride int, data []byte) {
	block, i := data[:min(len(data), rate)], 0
	for ; len(block) >= 8; block, i = block[8:], i+stride {
		state[i] ^= binary.LittleEndian.Uint64(block)
	}
	if len(data) < rate {
		last := uint64(1)
		for j := len(block) - 1; j >= 0; j-- {
			last = last<<8 | uint64(block[j])
		}
		state[i] ^= last
		state[(rate/8-1)*stride] ^= 1 << 63
	}
}
