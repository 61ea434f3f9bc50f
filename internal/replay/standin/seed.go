package standin

import (
	"encoding/binary"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
)

// seed is the root of a tree of pseudo-random numbers.
type seed uint64

// The uses of a filler's seed, apart from 0 to 15, which are its children's.
const (
	firstBytes   = 1 << 32
	firstNibbles = 1 << 33
	firstHashes  = 1 << 34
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

func (s seed) hash() (h common.Hash) {
	s.putHash(&h)
	return h
}

func (s seed) putHash(h *common.Hash) {
	binary.LittleEndian.PutUint64(h[0:], uint64(s.derive(firstBytes)))
	binary.LittleEndian.PutUint64(h[8:], uint64(s.derive(firstBytes+8)))
	binary.LittleEndian.PutUint64(h[16:], uint64(s.derive(firstBytes+16)))
	binary.LittleEndian.PutUint64(h[24:], uint64(s.derive(firstBytes+24)))
}

// balance returns a balance of seven bytes, some hundredths of an ether.
func (s seed) balance() *uint256.Int {
	return uint256.NewInt(uint64(s)>>8 | 1<<55)
}

// Of 100 accounts whose slots the trace does not name, so many have code, and so
// many storage too. A compact witness leaves out the hashes of no code and no
// storage, so these shares are set above mainnet's, which are about 24 and 12.
const (
	withCode    = 40
	withStorage = 25
)

// hashes returns an account's storage root and code hash. Nothing lies behind
// them. An account whose slots the trace names has code.
func (s seed) hashes(hasSlots bool) (root, codeHash common.Hash) {
	root, codeHash = types.EmptyRootHash, types.EmptyCodeHash
	draw := s.derive(firstHashes) % 100
	if draw < withCode || hasSlots {
		codeHash = s.derive(firstHashes + 1).hash()
	}
	if draw < withStorage {
		root = s.derive(firstHashes + 2).hash()
	}
	return root, codeHash
}

// slotBytes is the length of every slot's value. It keeps leaves over 32
// bytes, so that no node is embedded in its parent.
const slotBytes = 16

func (s seed) slotValue() (v common.Hash) {
	v = s.hash()
	clear(v[:len(v)-slotBytes])
	v[len(v)-slotBytes] |= 0x80
	return v
}
