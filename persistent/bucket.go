package persistent

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
)

// seed is secret and differs from run to run, so that nobody can choose keys
// that collide.
var seed = maphash.MakeSeed()

func hashOf[K comparable](key K) uint32 {
	return uint32(maphash.Comparable(seed, key))
}

// An item is what a hash trie holds. The trie knows nothing of keys: its users
// look through the items that may have a hash.
type item interface {
	comparable
	hash() uint32
}

// bucketSize makes a bucket of 8-byte items 128 bytes.
const bucketSize = 13

// A bucket is a leaf of the hash trie.
type bucket[T item] struct {
	owner owner
	tags  [bucketSize]uint8 // the low byte of each item's hash, which rules out most items at once
	count uint8
	span  uint8 // how many adjacent slots of the parent lead here: a power of two
	items [bucketSize]T
}

// candidates returns a bit for each item whose tag fits the hash.
func (b *bucket[T]) candidates(hash uint32) uint {
	low := equalBytes(binary.LittleEndian.Uint64(b.tags[:8]), uint8(hash))
	high := equalBytes(binary.LittleEndian.Uint64(b.tags[bucketSize-8:]), uint8(hash))
	return (low | high<<(bucketSize-8)) & (1<<b.count - 1)
}

// equalBytes returns a bit for each byte of word that equals c.
func equalBytes(word uint64, c uint8) uint {
	const ones, low7 = 0x0101010101010101, 0x7f7f7f7f7f7f7f7f
	diff := word ^ ones*uint64(c)
	zeros := ^(diff&low7 + low7 | diff | low7)
	return uint(zeros >> 7 * 0x0102040810204080 >> 56)
}

// index returns where e is among the items, or -1.
func (b *bucket[T]) index(hash uint32, e T) int {
	for m := b.candidates(hash); m != 0; m &= m - 1 {
		if i := bits.TrailingZeros(m); b.items[i] == e {
			return i
		}
	}
	return -1
}

func (b *bucket[T]) add(tag uint8, e T) {
	b.items[b.count], b.tags[b.count] = e, tag
	b.count++
}

func (b *bucket[T]) remove(i int) {
	var none T
	b.count--
	b.items[i], b.tags[i] = b.items[b.count], b.tags[b.count]
	b.items[b.count] = none
}
