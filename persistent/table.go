package persistent

import (
	"math/bits"
	"unsafe"

	"github.com/shallownode/shallownode/internal/hardware/prefetch"
)

// A table is a persistent hash map that gives each key a place: a small number
// that stays the key's while it is held. An order that is made of places has no
// pointers for the collector to follow, and keeps no key or value alive.
//
// The hash trie leads from a key to its place, and changes only when a key comes
// or goes. Keys and values lie in an array, by place.
//
// The zero table is empty. It is versioned like a trie.
type table[K comparable, V any] struct {
	index  trie[placement]
	cells  sparse[[cellsPerPage]cell[K, V]]
	places uint32 // all that are held or free lie below it
	free   *freePlace
}

// cellsPerPage weighs the bytes that a new value copies against the number of
// objects that the collector must mark.
const cellsPerPage = 4

type placement struct {
	keyHash, place uint32
}

func (p placement) hash() uint32 { return p.keyHash }

type cell[K comparable, V any] struct {
	value V
	key   K
}

// A freePlace is the top of an immutable stack.
type freePlace struct {
	below *freePlace
	place uint32
}

func (t *table[K, V]) len() int { return t.index.size }

// cell returns a held place's key and value, not to be written.
func (t *table[K, V]) cell(place uint32) *cell[K, V] {
	return &t.cells.read(place / cellsPerPage)[place%cellsPerPage]
}

func (t *table[K, V]) ownCell(o owner, place uint32) *cell[K, V] {
	return &t.cells.write(o, place/cellsPerPage)[place%cellsPerPage]
}

// find returns the key's place and cell. The cell is nil if the key is not held.
func (t *table[K, V]) find(hash uint32, key *K) (uint32, *cell[K, V]) {
	if t.index.size == 0 {
		return 0, nil
	}
	b := t.index.bucketOf(hash)
	for m := b.candidates(hash); m != 0; m &= m - 1 {
		if p := b.items[bits.TrailingZeros(m)]; p.keyHash == hash {
			if c := t.cell(p.place); c.key == *key {
				return p.place, c
			}
		}
	}
	for _, p := range t.index.spill {
		if c := t.cell(p.place); c.key == *key {
			return p.place, c
		}
	}
	return 0, nil
}

func (t *table[K, V]) peek(key K) (value V, ok bool) {
	if _, c := t.find(hashOf(key), &key); c != nil {
		return c.value, true
	}
	return value, false
}

// prefetch asks for the memory that finding some keys will read. Each step is
// taken for all keys before the next, so that their waits for memory overlap.
func (t *table[K, V]) prefetch(keys []K) {
	const atOnce = 64
	var hashes [atOnce]uint32
	var buckets [atOnce]*bucket[placement]
	for ; len(keys) > 0 && t.index.size > 0; keys = keys[min(len(keys), atOnce):] {
		n := min(len(keys), atOnce)
		for i := range n {
			hashes[i] = hashOf(keys[i])
		}
		for i := range n {
			buckets[i] = t.index.bucketOf(hashes[i])
			prefetch.At(buckets[i], int(unsafe.Sizeof(*buckets[i])))
		}
		for i, b := range buckets[:n] {
			if m := b.candidates(hashes[i]); m != 0 {
				c := t.cell(b.items[bits.TrailingZeros(m)].place)
				prefetch.At(c, int(unsafe.Sizeof(*c)))
			}
		}
	}
}

// set gives a key a value. It returns the key's place, and whether it was held.
func (t *table[K, V]) set(o owner, key *K, value V) (place uint32, held bool) {
	hash := hashOf(*key)
	if place, c := t.find(hash, key); c != nil {
		t.ownCell(o, place).value = value
		return place, true
	}
	if t.free != nil {
		place, t.free = t.free.place, t.free.below
	} else {
		place = t.places
		t.places++
	}
	t.index.insert(o, placement{hash, place})
	*t.ownCell(o, place) = cell[K, V]{value, *key}
	return place, false
}

// update gives a key a value, if the key is held.
func (t *table[K, V]) update(o owner, key *K, value V) bool {
	place, c := t.find(hashOf(*key), key)
	if c != nil {
		t.ownCell(o, place).value = value
	}
	return c != nil
}

// release frees a held place, and returns what was there.
func (t *table[K, V]) release(o owner, place uint32) (K, V) {
	c := t.ownCell(o, place)
	key, value := c.key, c.value
	*c = cell[K, V]{}
	t.index.remove(o, placement{hashOf(key), place})
	t.free = &freePlace{t.free, place}
	return key, value
}

// mostlyFree reports whether so many keys have gone that the rest should move to
// a new table. Their going has paid for the move.
func (t *table[K, V]) mostlyFree() bool {
	return int(t.places) > 4*t.len()+minPackInterval
}
