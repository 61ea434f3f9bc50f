package proof

import (
	"encoding/binary"
	"iter"
	"math/bits"

	"github.com/ethereum/go-ethereum/common"
)

// keyNibbles is the length of every key, and so the greatest depth of a trie.
const keyNibbles = 2 * common.HashLength

// A path through a trie is written as a key and a depth: the key's first depth
// nibbles.

func nibbleAt(key *common.Hash, depth int) int {
	if depth&1 == 0 {
		return int(key[depth/2] >> 4)
	}
	return int(key[depth/2] & 0xf)
}

func setNibble(key *common.Hash, depth, nibble int) {
	if depth&1 == 0 {
		key[depth/2] = key[depth/2]&0x0f | byte(nibble)<<4
	} else {
		key[depth/2] = key[depth/2]&0xf0 | byte(nibble)
	}
}

// sharedNibbles returns the length of the common prefix of two keys.
func sharedNibbles(a, b *common.Hash) int {
	for i := 0; i < len(a); i += 8 {
		if diff := binary.BigEndian.Uint64(a[i:]) ^ binary.BigEndian.Uint64(b[i:]); diff != 0 {
			return 2*i + bits.LeadingZeros64(diff)/4
		}
	}
	return keyNibbles
}

// A set of nibbles is a uint16 with a bit for each.

// nibblesOf yields the members of a set in ascending order.
func nibblesOf(set uint16) iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := set; rest != 0 && yield(bits.TrailingZeros16(rest)); {
			rest &= rest - 1
		}
	}
}

// countBelow returns how many members of a set are less than a nibble.
func countBelow(set uint16, nibble int) int { return bits.OnesCount16(set & (1<<nibble - 1)) }

// segment is the stretch of a path that a leaf or an extension spans, in the
// hex-prefix encoding. Its first nibble holds two flags. Its second is the
// stretch's first if the length is odd, and zero otherwise.
type segment []byte

const (
	oddFlag  = 0x10
	leafFlag = 0x20
)

func (s segment) isLeaf() bool { return s[0]&leafFlag != 0 }

func (s segment) nibbles() int { return 2*(len(s)-1) + int(s[0]&oddFlag)>>4 }

// extend writes the segment into key at depth, and returns the depth at its end.
func (s segment) extend(key *common.Hash, depth int) int {
	if s[0]&oddFlag != 0 {
		setNibble(key, depth, int(s[0]&0xf))
		depth++
	}
	if depth&1 == 0 {
		return depth + 2*copy(key[depth/2:], s[1:])
	}
	for _, pair := range s[1:] {
		setNibble(key, depth, int(pair>>4))
		setNibble(key, depth+1, int(pair&0xf))
		depth += 2
	}
	return depth
}

// appendSegment appends the stretch of key between two depths. One that ends
// with the key is a leaf's.
func appendSegment(buf []byte, key *common.Hash, from, to int) segment {
	var first byte
	if to == keyNibbles {
		first = leafFlag
	}
	if (to-from)&1 == 1 {
		first |= oddFlag | byte(nibbleAt(key, from))
		from++
	}
	buf = append(buf, first)
	if from&1 == 0 {
		return append(buf, key[from/2:to/2]...)
	}
	for ; from < to; from += 2 {
		buf = append(buf, key[from/2]<<4|key[from/2+1]>>4)
	}
	return buf
}
