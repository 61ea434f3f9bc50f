package persistent

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"slices"
)

// seed is secret and differs from run to run, so that nobody can choose keys
// that collide.
var seed = maphash.MakeSeed()

func hashOf[K comparable](key K) uint32 {
	return uint32(maphash.Comparable(seed, key))
}

// An entry never changes once a trie holds it.
type entry[K comparable, V any] struct {
	value V
	hash  uint32
	place uint32 // where a cache's order keeps the entry; unique in its trie, but unused by Map
	key   K
}

// bucketSize makes a bucket 128 bytes.
const bucketSize = 12

// A bucket is a leaf of the hash trie.
type bucket[K comparable, V any] struct {
	owner   owner
	tags    [bucketSize]uint8 // the low byte of each entry's hash, to spare look-ups the entries that cannot match
	count   uint8
	span    uint8 // how many adjacent slots of the parent lead here: a power of two
	entries [bucketSize]*entry[K, V]

	// spill has the entries that do not fit a full bucket whose hashes are all
	// equal. The slice is shared between versions, and never written.
	spill *[]*entry[K, V]
}

// candidates returns a bit for each entry whose tag fits the hash.
func (b *bucket[K, V]) candidates(hash uint32) uint {
	low := equalBytes(binary.LittleEndian.Uint64(b.tags[:8]), uint8(hash))
	high := equalBytes(uint64(binary.LittleEndian.Uint32(b.tags[8:])), uint8(hash))
	return (low | high<<8) & (1<<b.count - 1)
}

// equalBytes returns a bit for each byte of word that equals c.
func equalBytes(word uint64, c uint8) uint {
	const ones, low7 = 0x0101010101010101, 0x7f7f7f7f7f7f7f7f
	diff := word ^ ones*uint64(c)
	zeros := ^(diff&low7 + low7 | diff | low7)
	return uint(zeros >> 7 * 0x0102040810204080 >> 56)
}

func (b *bucket[K, V]) spilled() []*entry[K, V] {
	if b.spill == nil {
		return nil
	}
	return *b.spill
}

func (b *bucket[K, V]) setSpilled(entries []*entry[K, V]) {
	b.spill = nil
	if len(entries) > 0 {
		b.spill = &entries
	}
}

func (b *bucket[K, V]) find(hash uint32, key *K) *entry[K, V] {
	for m := b.candidates(hash); m != 0; m &= m - 1 {
		if e := b.entries[bits.TrailingZeros(m)]; e.key == *key {
			return e
		}
	}
	for _, e := range b.spilled() {
		if e.key == *key {
			return e
		}
	}
	return nil
}

func (b *bucket[K, V]) findPlace(hash, place uint32) *entry[K, V] {
	for m := b.candidates(hash); m != 0; m &= m - 1 {
		if e := b.entries[bits.TrailingZeros(m)]; e.place == place {
			return e
		}
	}
	for _, e := range b.spilled() {
		if e.place == place {
			return e
		}
	}
	return nil
}

// index returns where e is among the entries, or -1 if it has spilled.
func (b *bucket[K, V]) index(e *entry[K, V]) int {
	for m := b.candidates(e.hash); m != 0; m &= m - 1 {
		if i := bits.TrailingZeros(m); b.entries[i] == e {
			return i
		}
	}
	return -1
}

func (b *bucket[K, V]) add(e *entry[K, V]) {
	if b.count == bucketSize {
		b.setSpilled(append(slices.Clip(b.spilled()), e))
		return
	}
	b.entries[b.count], b.tags[b.count] = e, uint8(e.hash)
	b.count++
}

// swap puts e in the stead of old, which has the same hash.
func (b *bucket[K, V]) swap(old, e *entry[K, V]) {
	if i := b.index(old); i >= 0 {
		b.entries[i] = e
		return
	}
	spilled := slices.Clone(b.spilled())
	spilled[slices.Index(spilled, old)] = e
	b.setSpilled(spilled)
}

func (b *bucket[K, V]) remove(e *entry[K, V]) {
	if spilled := b.spilled(); spilled != nil {
		last := len(spilled) - 1
		b.setSpilled(slices.Clone(spilled[:last]))
		if spilled[last] != e {
			b.swap(e, spilled[last])
		}
		return
	}
	i := b.index(e)
	b.count--
	b.entries[i], b.tags[i] = b.entries[b.count], b.tags[b.count]
	b.entries[b.count] = nil
}
