package standin

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
	"github.com/holiman/uint256"
)

// seed is the root of a tree of pseudo-random numbers.
type seed uint64

// The uses of a crowd's seed, apart from 0 to 15, which are its children's.
const (
	firstBytes   = 1 << 32
	firstNibbles = 1 << 33
)

// derive returns the i-th output of SplitMix64.
func (s seed) derive(i uint64) seed {
	z := uint64(s) + (i+1)*0x9e3779b97f4a7c15
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return seed(z ^ z>>31)
}

// of returns the seed that belongs to a hash.
func (s seed) of(hash common.Hash) seed {
	return s.derive(binary.BigEndian.Uint64(hash[24:]))
}

func (s seed) fill(b []byte) {
	var word [8]byte
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(word[:], uint64(s.derive(firstBytes+uint64(i))))
		copy(b[i:], word[:])
	}
}

func (s seed) hash() (h common.Hash) {
	s.fill(h[:])
	return h
}

// balance returns a balance of seven bytes, some hundredths of an ether.
func (s seed) balance() *uint256.Int {
	return uint256.NewInt(uint64(s)>>8 | 1<<55)
}

// slotBytes is the length of every slot's value. It keeps leaves over 32
// bytes, so that no node is embedded in its parent.
const slotBytes = 16

func (s seed) slotValue() (v common.Hash) {
	value := v[len(v)-slotBytes:]
	s.fill(value)
	value[0] |= 0x80
	return v
}
