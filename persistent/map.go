package persistent

import (
	"iter"
	"math/bits"
)

// Map is an immutable hash map. It is a small value, cheap to copy and safe for
// concurrent use. The zero Map is empty.
type Map[K comparable, V any] struct {
	trie trie[*entry[K, V]]
}

// An entry never changes once a map holds it.
type entry[K comparable, V any] struct {
	value   V
	keyHash uint32
	key     K
}

func (e *entry[K, V]) hash() uint32 { return e.keyHash }

// Len returns the number of keys.
func (m Map[K, V]) Len() int { return m.trie.size }

// Get returns the key's value, and whether the map holds the key.
func (m Map[K, V]) Get(key K) (value V, ok bool) {
	if e := m.find(hashOf(key), &key); e != nil {
		return e.value, true
	}
	return value, false
}

// All yields the keys and values, in an order that differs from run to run.
func (m Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		m.trie.each(func(e *entry[K, V]) bool { return yield(e.key, e.value) })
	}
}

// Begin starts a batch of changes to m, in constant time.
func (m Map[K, V]) Begin() *MapBatch[K, V] {
	return &MapBatch[K, V]{m: m, owner: newOwner()}
}

// find returns the key's entry, or nil.
func (m *Map[K, V]) find(hash uint32, key *K) *entry[K, V] {
	if m.trie.size == 0 {
		return nil
	}
	b := m.trie.bucketOf(hash)
	for c := b.candidates(hash); c != 0; c &= c - 1 {
		if e := b.items[bits.TrailingZeros(c)]; e.key == *key {
			return e
		}
	}
	for _, e := range m.trie.spill {
		if e.key == *key {
			return e
		}
	}
	return nil
}

// put sets a key's value, given what find returned for it.
func (m *Map[K, V]) put(o owner, old, e *entry[K, V]) {
	if old == nil {
		m.trie.insert(o, e)
	} else {
		m.trie.swap(o, old, e)
	}
}

// MapBatch is a map in the making, from [Map.Begin]. It is not safe for
// concurrent use.
type MapBatch[K comparable, V any] struct {
	m     Map[K, V]
	owner owner
}

// Len returns the number of keys.
func (b *MapBatch[K, V]) Len() int { return b.m.Len() }

// Get returns the key's value, and whether the batch holds the key.
func (b *MapBatch[K, V]) Get(key K) (V, bool) { return b.m.Get(key) }

// Put sets the key's value.
func (b *MapBatch[K, V]) Put(key K, value V) {
	hash := hashOf(key)
	b.m.put(b.owner, b.m.find(hash, &key), &entry[K, V]{value, hash, key})
}

// Delete removes the key, and reports whether it was held.
func (b *MapBatch[K, V]) Delete(key K) bool {
	e := b.m.find(hashOf(key), &key)
	if e != nil {
		b.m.trie.remove(b.owner, e)
	}
	return e != nil
}

// All yields the keys and values that the batch holds at the time of the call,
// in no fixed order. The batch may be changed meanwhile.
func (b *MapBatch[K, V]) All() iter.Seq2[K, V] { return b.Freeze().All() }

// Freeze returns the batch's contents as a Map, in constant time. Later changes
// to the batch do not affect it.
func (b *MapBatch[K, V]) Freeze() Map[K, V] {
	b.owner = newOwner()
	return b.m
}
