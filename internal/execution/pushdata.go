package execution

import (
	"encoding/binary"
	"math/bits"

	"github.com/ethereum/go-ethereum/core/vm"
)

// pushData returns a bit for each byte of code that is the data of a PUSH, and so
// no place to jump to. The result is go-ethereum's, bit for bit.
//
// Taking one instruction at a time costs a mispredicted branch for every few
// bytes. This finds all that look like a PUSH among 64 bytes at once, and then
// steps from one true PUSH to the next, striking out those that are data.
func pushData(code []byte) vm.BitVec {
	const stride = 64
	size := len(code)/8 + 5 // the last PUSH may reach past the end
	vector := make(vm.BitVec, size+2*stride/8)
	var carried uint64 // data that a PUSH in the last stride has in this one
	var padded [stride]byte
	at := 0
	for ; at < len(code); at += stride {
		ops := &padded
		if len(code)-at >= stride {
			ops = (*[stride]byte)(code[at:])
		} else {
			copy(padded[:], code[at:])
		}
		data := carried
		var spill uint64
		for pushes := likePush(ops) &^ data; pushes != 0; {
			i := bits.TrailingZeros64(pushes) % stride
			// The opcode's low five bits are its length less one.
			length := uint64(2)<<(ops[i]%32) - 1
			own := length << 1 << i
			data, spill = data|own, length>>(stride-1-i)
			pushes = pushes & (pushes - 1) &^ own
		}
		binary.LittleEndian.PutUint64(vector[at/8:], data)
		carried = spill
	}
	binary.LittleEndian.PutUint64(vector[at/8:], carried)
	return vector[:size]
}

// likePush returns a bit for each byte from PUSH1 to PUSH32, which is 011xxxxx.
func likePush(ops *[64]byte) (found uint64) {
	const topBits, gather = 0x8080808080808080, 0x0002040810204081
	for i := 0; i < len(ops); i += 8 {
		word := binary.LittleEndian.Uint64(ops[i:])
		found |= (^word & (word << 1) & (word << 2) & topBits) * gather >> 56 << i
	}
	return found
}
