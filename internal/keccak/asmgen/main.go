// Command asmgen writes the eight-lane AVX-512 kernel of package keccak. It is a
// module of its own, so that avo is no dependency of the product. Run it with
// "go generate" in that package.
//
// Register i holds word i of eight Keccak states, one in each 64-bit element.
// That takes 25 of the 32 registers, so the rounds never touch memory but for
// their constants. Names of steps are those of FIPS 202.
package main

import (
	"encoding/binary"

	"github.com/mmcloughlin/avo/attr"
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	lanes     = 8
	words     = 25
	rate      = 136
	rounds    = 24
	zmmBytes  = 64
	sliceSize = 24 // of a slice header, whose pointer comes first and length second
)

// Truth tables for VPTERNLOGQ, with a as the destination.
const (
	xor3      = U8(0x96) // a ^ b ^ c
	xorAndNot = U8(0xd2) // a ^ (^b & c)
)

var zmm = [32]VecPhysical{
	Z0, Z1, Z2, Z3, Z4, Z5, Z6, Z7, Z8, Z9, Z10, Z11, Z12, Z13, Z14, Z15,
	Z16, Z17, Z18, Z19, Z20, Z21, Z22, Z23, Z24, Z25, Z26, Z27, Z28, Z29, Z30, Z31,
}

func main() {
	ConstraintExpr("!purego")
	offsets := table("byteOffsets", byteOffsets())
	lastBit := table("lastPaddingBit", []uint64{0x80 << 56, 0})
	constants := table("roundConstants", roundConstants())

	TEXT("absorbAVX512", attr.NOSPLIT, "func(state *[200]uint64, rest *[8][]byte, keep uint8)")
	state := Mem{Base: Load(Param("state"), GP64())}
	loadBlocks(Mem{Base: Load(Param("rest"), GP64())}, offsets, lastBit)

	Comment("Add the states of the lanes that carry on.")
	KMOVW(Load(Param("keep"), GP32()), K1)
	for i := range words {
		if i < rate/8 {
			VPXORQ(state.Offset(i*zmmBytes), zmm[i], K1, zmm[i])
		} else {
			VMOVDQU64_Z(state.Offset(i*zmmBytes), K1, zmm[i])
		}
	}
	permute(constants)
	for i := range words {
		VMOVDQU64(zmm[i], state.Offset(i*zmmBytes))
	}
	VZEROUPPER()
	RET()
	Generate()
}

func table(name string, values []uint64) Mem {
	m := GLOBL(name, attr.RODATA|attr.NOPTR)
	for i, v := range values {
		DATA(8*i, U64(v))
	}
	return m
}

// byteOffsets returns the bytes 0, 1, 2 and so on, enough for a block.
func byteOffsets() (values []uint64) {
	for i := byte(0); i <= rate; i += 8 {
		values = append(values, binary.LittleEndian.Uint64([]byte{i, i + 1, i + 2, i + 3, i + 4, i + 5, i + 6, i + 7}))
	}
	return values
}

// roundConstants runs the shift register that defines them.
func roundConstants() []uint64 {
	constants := make([]uint64, rounds)
	register := uint8(1)
	for i := range constants {
		for j := range 7 {
			constants[i] |= uint64(register&1) << (1<<j - 1)
			register = register<<1 ^ register>>7*0x71
		}
	}
	return constants
}

// loadBlocks puts each lane's next block, padded if it is the last, in the first
// 17 registers. Masks keep the loads from reading past the end of an input.
func loadBlocks(rest, offsets, lastBit Mem) {
	tails, length, minusOne := zmm[16:24], Z24, Z25
	limit := GP64()
	MOVQ(U32(rate), limit)
	VPTERNLOGQ(U8(0xff), minusOne, minusOne, minusOne)
	for lane := range lanes {
		Commentf("Load lane %d.", lane)
		data, n := GP64(), GP64()
		MOVQ(rest.Offset(lane*sliceSize), data)
		MOVQ(rest.Offset(lane*sliceSize+8), n)
		CMPQ(n, limit)
		CMOVQHI(limit, n)
		VPBROADCASTB(n.As32(), length)
		for part, row := range []VecPhysical{zmm[lane], zmm[lanes+lane]} {
			at := part * zmmBytes
			VPCMPUB(U8(6), offsets.Offset(at), length, K1) // length > offset
			VPCMPEQB(offsets.Offset(at), length, K2)
			VMOVDQU8_Z(Mem{Base: data, Disp: at}, K1, row)
			VPSUBB(minusOne, row, K2, row)
		}
		// A whole block overwrites the last bit of the padding.
		tail := tails[lane].AsX()
		VPCMPUB(U8(6), offsets.Offset(2*zmmBytes), length.AsX(), K1)
		VPCMPEQB(offsets.Offset(2*zmmBytes), length.AsX(), K2)
		VMOVDQU64(lastBit, tail)
		VMOVDQU8(Mem{Base: data, Disp: 2 * zmmBytes}, K1, tail)
		VPSUBB(minusOne.AsX(), tail, K2, tail)
	}

	Comment("Turn a register a lane into a register a word.")
	for i := 0; i < lanes; i += 2 {
		VPUNPCKLQDQ(tails[i+1].AsX(), tails[i].AsX(), tails[i].AsX())
		if i > 0 {
			VINSERTI32X4(U8(i/2), tails[i].AsX(), tails[0], tails[0])
		}
	}
	transpose(zmm[0:8], zmm[24:32])
	transpose(zmm[8:16], zmm[24:32])
}

// transpose turns eight rows of eight words in place.
func transpose(rows, scratch []VecPhysical) {
	for i := range lanes / 2 {
		VPUNPCKLQDQ(rows[2*i+1], rows[2*i], scratch[i])
		VPUNPCKHQDQ(rows[2*i+1], rows[2*i], scratch[4+i])
	}
	// Each half of scratch is now a 4×4 matrix of word pairs: the even words of
	// all rows, then the odd.
	const evenPairs, oddPairs = U8(0x88), U8(0xdd)
	for half := range 2 {
		m := scratch[4*half:]
		w0, w2, w4, w6 := rows[half], rows[2+half], rows[4+half], rows[6+half]
		VSHUFI64X2(evenPairs, m[1], m[0], w0)
		VSHUFI64X2(oddPairs, m[1], m[0], w2)
		VSHUFI64X2(evenPairs, m[3], m[2], m[0])
		VSHUFI64X2(oddPairs, m[3], m[2], m[1])
		VSHUFI64X2(oddPairs, m[0], w0, w4)
		VSHUFI64X2(evenPairs, m[0], w0, w0)
		VSHUFI64X2(oddPairs, m[1], w2, w6)
		VSHUFI64X2(evenPairs, m[1], w2, w2)
	}
}

func word(x, y int) VecPhysical { return zmm[x%5+5*(y%5)] }

// permute is Keccak-f[1600].
func permute(constants Mem) {
	constant, left := GP64(), GP64()
	LEAQ(constants, constant)
	MOVQ(U32(rounds), left)
	Label("round")
	theta()
	rhoPi()
	chi()
	Comment("Iota.")
	VPXORQ_BCST(Mem{Base: constant}, word(0, 0), word(0, 0))
	ADDQ(U8(8), constant)
	DECQ(left)
	JNZ(LabelRef("round"))
}

func theta() {
	Comment("Theta.")
	parity, rotated := zmm[words:words+5], Z30
	for x := range 5 {
		VMOVDQA64(word(x, 0), parity[x])
		VPTERNLOGQ(xor3, word(x, 2), word(x, 1), parity[x])
		VPTERNLOGQ(xor3, word(x, 4), word(x, 3), parity[x])
	}
	for x := range 5 {
		VPROLQ(U8(1), parity[(x+1)%5], rotated)
		for y := range 5 {
			VPTERNLOGQ(xor3, rotated, parity[(x+4)%5], word(x, y))
		}
	}
}

// rhoPi moves 24 words round one cycle. Going backwards, each rotation writes
// the register that the one before it has just read.
func rhoPi() {
	Comment("Rho and pi.")
	var cycle [words - 1]VecPhysical
	for t, x, y := 0, 1, 0; t < len(cycle); t, x, y = t+1, y, (2*x+3*y)%5 {
		cycle[t] = word(x, y)
	}
	to := Z31
	for t := len(cycle) - 1; t >= 0; t-- {
		VPROLQ(U8((t+1)*(t+2)/2%64), cycle[t], to)
		to = cycle[t]
	}
	VMOVDQA64(Z31, to)
}

func chi() {
	Comment("Chi.")
	for y := range 5 {
		row := []VecPhysical{word(0, y), word(1, y), word(2, y), word(3, y), word(4, y), Z25, Z26}
		VMOVDQA64(row[0], row[5])
		VMOVDQA64(row[1], row[6])
		for x := range 5 {
			VPTERNLOGQ(xorAndNot, row[x+2], row[x+1], row[x])
		}
	}
}
