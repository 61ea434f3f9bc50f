package persistent

import "iter"

// Map is an immutable hash map. It is a small value, cheap to copy and safe for
// concurrent use. The zero Map is empty.
type Map[K comparable, V any] struct {
	trie trie[K, V]
}

// Len returns the number of keys.
func (m Map[K, V]) Len() int { return m.trie.size }

// Get returns the key's value, and whether the map holds the key.
func (m Map[K, V]) Get(key K) (V, bool) { return m.trie.get(key) }

// All yields the keys and values, in an order that differs from run to run.
func (m Map[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) { m.trie.root.each(yield) }
}

// Begin starts a batch of changes to m, in constant time.
func (m Map[K, V]) Begin() *MapBatch[K, V] {
	return &MapBatch[K, V]{trie: m.trie, owner: newOwner()}
}

// MapBatch is a map in the making, from [Map.Begin]. It is not safe for
// concurrent use.
type MapBatch[K comparable, V any] struct {
	trie  trie[K, V]
	owner owner
}

// Len returns the number of keys.
func (b *MapBatch[K, V]) Len() int { return b.trie.size }

// Get returns the key's value, and whether the batch holds the key.
func (b *MapBatch[K, V]) Get(key K) (V, bool) { return b.trie.get(key) }

// Put sets the key's value.
func (b *MapBatch[K, V]) Put(key K, value V) {
	hash := hashOf(key)
	if e := b.trie.find(hash, &key); e != nil {
		b.trie.update(b.owner, e, value, 0)
	} else {
		b.trie.insert(b.owner, &entry[K, V]{value: value, hash: hash, key: key})
	}
}

// Delete removes the key, and reports whether it was held.
func (b *MapBatch[K, V]) Delete(key K) bool {
	e := b.trie.find(hashOf(key), &key)
	if e != nil {
		b.trie.remove(b.owner, e)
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
	return Map[K, V]{b.trie}
}
