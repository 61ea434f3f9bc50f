package persistent

import (
	"math/bits"
	"math/rand/v2"
)

// orderTree is the [OrderTree] structure. An entry's place is its position in
// the tree. The tree holds only each entry's hash, which with the position is
// enough to find the entry, so a new value leaves the tree alone.
type orderTree[K comparable, V any] struct {
	owner  owner
	index  trie[K, V]
	tree   sparse[positions]
	next   uint32 // the first position that was never used
	packAt uint32 // the position at which they run out
}

// pageWidth makes a page of positions 64 bytes, with its owner.
const pageWidth = 13

// positions is a run of the order tree's leaves.
type positions struct {
	used   uint32 // a bit for each
	hashes [pageWidth]uint32
}

// minPackInterval spares tiny caches from packing all the time.
const minPackInterval = 32

// packInterval returns how many touches may pass before a cache that has just
// been packed is packed again: two to three times its size, which amortises the
// cost. It is random so that nobody can foresee the batch that will pay, and
// build forks on its parent to make a node pay again and again.
func packInterval(size int) uint32 {
	n := uint32(max(size, minPackInterval))
	return 2*n + rand.Uint32N(n)
}

func (t *orderTree[K, V]) len() int             { return t.index.size }
func (t *orderTree[K, V]) peek(key K) (V, bool) { return t.index.get(key) }

func (t *orderTree[K, V]) each(yield func(K, V) bool) {
	for e := range t.entries {
		if !yield(e.key, e.value) {
			return
		}
	}
}

func (t *orderTree[K, V]) entries(yield func(*entry[K, V]) bool) {
	for number, p := range t.tree.each {
		for used := p.used; used != 0; used &= used - 1 {
			if !yield(t.entryAt(number, p, bits.TrailingZeros32(used))) {
				return
			}
		}
	}
}

func (t *orderTree[K, V]) entryAt(number uint32, p *positions, i int) *entry[K, V] {
	return t.index.findPlace(p.hashes[i], number*pageWidth+uint32(i))
}

func (t *orderTree[K, V]) fork() store[K, V] {
	f := *t
	f.owner = newOwner()
	return &f
}

func (t *orderTree[K, V]) get(key K) (value V, ok bool) {
	e := t.index.find(hashOf(key), &key)
	if e == nil {
		return value, false
	}
	t.touch(e, e.value)
	return e.value, true
}

func (t *orderTree[K, V]) put(key K, value V) {
	hash := hashOf(key)
	if e := t.index.find(hash, &key); e != nil {
		t.touch(e, value)
		return
	}
	t.index.insert(t.owner, &entry[K, V]{value: value, hash: hash, place: t.push(hash), key: key})
	t.packIfDue()
}

func (t *orderTree[K, V]) touch(e *entry[K, V], value V) {
	t.vacate(e.place)
	t.index.update(t.owner, e, value, t.push(e.hash))
	t.packIfDue()
}

func (t *orderTree[K, V]) replace(key K, value V) bool {
	e := t.index.find(hashOf(key), &key)
	if e != nil {
		t.index.update(t.owner, e, value, e.place)
	}
	return e != nil
}

func (t *orderTree[K, V]) delete(key K) bool {
	e := t.index.find(hashOf(key), &key)
	if e != nil {
		t.remove(e)
	}
	return e != nil
}

func (t *orderTree[K, V]) leftmost() *entry[K, V] {
	number, p := t.tree.first()
	return t.entryAt(number, p, bits.TrailingZeros32(p.used))
}

func (t *orderTree[K, V]) oldest() V { return t.leftmost().value }

func (t *orderTree[K, V]) removeOldest() (K, V) {
	e := t.leftmost()
	t.remove(e)
	return e.key, e.value
}

func (t *orderTree[K, V]) remove(e *entry[K, V]) {
	t.vacate(e.place)
	t.index.remove(t.owner, e)
}

// push fills the next position, and returns it.
func (t *orderTree[K, V]) push(hash uint32) uint32 {
	position := t.next
	t.next++
	p := t.tree.write(t.owner, position/pageWidth)
	p.used |= 1 << (position % pageWidth)
	p.hashes[position%pageWidth] = hash
	return position
}

func (t *orderTree[K, V]) vacate(position uint32) {
	p := t.tree.write(t.owner, position/pageWidth)
	if p.used &^= 1 << (position % pageWidth); p.used == 0 {
		t.tree.drop(t.owner, position/pageWidth)
	}
}

// packIfDue moves the entries to the left of a new tree, in the same order,
// once the positions have run out.
func (t *orderTree[K, V]) packIfDue() {
	if t.next < t.packAt {
		return
	}
	// The walk may read the index while it is rewritten: entries only move left,
	// so none takes a position that the walk has yet to look up.
	old := *t
	t.tree, t.next = sparse[positions]{}, 0
	for e := range old.entries {
		if position := t.push(e.hash); position != e.place {
			t.index.update(t.owner, e, e.value, position)
		}
	}
	t.packAt = t.next + packInterval(t.index.size)
}
