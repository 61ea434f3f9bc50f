//go:build !purego

package keccak

import (
	"unsafe"

	"github.com/ethereum/go-ethereum/common"
	"golang.org/x/sys/cpu"
)

//go:generate go run -C asmgen . -out ../absorb_amd64.s -pkg keccak

func hasAVX512() bool {
	return cpu.X86.HasAVX512F && cpu.X86.HasAVX512BW && cpu.X86.HasAVX512VL
}

// absorbAVX512 adds the first block of each lane's rest, padded if it is short,
// to the lane's state, and permutes. A lane whose bit in keep is clear starts
// from a zero state. It reads no byte outside the slices.
//
//go:noescape
func absorbAVX512(state *[stateWords * maxLanes]uint64, rest *[maxLanes][]byte, keep uint8)

// stateBuffer has room for eight states at any alignment.
type stateBuffer [(stateWords + 1) * maxLanes]uint64

// aligned returns the part that starts on a cache line. That is only for speed:
// the kernel still works if the stack moves.
func (b *stateBuffer) aligned() *[stateWords * maxLanes]uint64 {
	return (*[stateWords * maxLanes]uint64)(b[-uintptr(unsafe.Pointer(b))%64/8:])
}

func drainAVX512(f *feed) {
	var buffer stateBuffer
	state, l := buffer.aligned(), lanes{width: maxLanes}
	for l.advance(f, state[:]) {
		absorbAVX512(state, &l.rest, l.keep)
	}
}

// sumAVX512 leaves seven lanes idle, and still takes no longer than the scalar code.
func sumAVX512(data []byte) (sum common.Hash) {
	var buffer stateBuffer
	state, rest := buffer.aligned(), [maxLanes][]byte{data, idle, idle, idle, idle, idle, idle, idle}
	absorbAVX512(state, &rest, 0)
	for len(rest[0]) >= rate {
		rest[0] = rest[0][rate:]
		absorbAVX512(state, &rest, 1)
	}
	squeeze(&sum, state[:], maxLanes)
	return sum
}
