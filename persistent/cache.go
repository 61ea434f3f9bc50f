package persistent

import "iter"

// Cache is one immutable version of a cache. It is safe for concurrent use.
type Cache[K comparable, V any] interface {
	// Len returns the number of entries.
	Len() int
	// Peek returns the key's value, and whether the cache holds the key.
	Peek(key K) (V, bool)
	// All yields the entries, oldest first.
	All() iter.Seq2[K, V]
	// Begin starts a batch of changes to this version.
	Begin() Batch[K, V]
}

// Batch is a cache in the making. It is not safe for concurrent use.
//
// Nothing leaves a batch by itself, so it may run over capacity until it is
// frozen. A caller who must know what leaves calls Evict until it returns false.
type Batch[K comparable, V any] interface {
	// Len returns the number of entries.
	Len() int
	// Peek returns the key's value without touching the key.
	Peek(key K) (V, bool)
	// Get returns the key's value, and touches the key if it is held.
	Get(key K) (V, bool)
	// Put sets the key's value and touches the key. A new key is the newest.
	Put(key K, value V)
	// Replace sets the value of a held key without touching it, and reports
	// whether the key was held.
	Replace(key K, value V) bool
	// Delete removes the key, and reports whether it was held.
	Delete(key K) bool
	// Evict removes and returns the oldest entry, if the policy wants it gone.
	Evict() (K, V, bool)
	// RemoveOldest removes and returns the oldest entry, if there is one.
	RemoveOldest() (K, V, bool)
	// Freeze evicts all that is due and returns the new version. Using the
	// batch afterwards panics.
	Freeze() Cache[K, V]
}

// NewLRU returns an empty cache of at most capacity entries, in which a touch
// makes a key the newest. Memory follows the entries held, not the capacity.
// It panics if the structure is unknown or the capacity negative.
func NewLRU[K comparable, V any](s Structure, capacity int) Cache[K, V] {
	return newBounded[K, V](s, capacity, false)
}

// NewFIFO is like [NewLRU], but a touch leaves a held key in its place.
func NewFIFO[K comparable, V any](s Structure, capacity int) Cache[K, V] {
	return newBounded[K, V](s, capacity, true)
}

// bounded is a cache that evicts down to a number of entries.
type bounded[K comparable, V any] struct {
	store    store[K, V]
	capacity int
	fifo     bool
}

func newBounded[K comparable, V any](s Structure, capacity int, fifo bool) *bounded[K, V] {
	if capacity < 0 {
		panic("persistent: negative capacity")
	}
	return &bounded[K, V]{newStore[K, V](s), capacity, fifo}
}

func (c *bounded[K, V]) Len() int             { return c.store.len() }
func (c *bounded[K, V]) Peek(key K) (V, bool) { return c.store.peek(key) }
func (c *bounded[K, V]) All() iter.Seq2[K, V] { return c.store.each }

// Prefetch makes it faster to look up some keys soon, in a structure that can.
func (c *bounded[K, V]) Prefetch(keys []K) {
	if t, ok := c.store.(interface{ prefetch([]K) }); ok {
		t.prefetch(keys)
	}
}

func (c *bounded[K, V]) Begin() Batch[K, V] {
	return &boundedBatch[K, V]{c.store.fork(), c.capacity, c.fifo}
}

type boundedBatch[K comparable, V any] bounded[K, V]

func (b *boundedBatch[K, V]) Len() int                    { return b.store.len() }
func (b *boundedBatch[K, V]) Peek(key K) (V, bool)        { return b.store.peek(key) }
func (b *boundedBatch[K, V]) Replace(key K, value V) bool { return b.store.replace(key, value) }
func (b *boundedBatch[K, V]) Delete(key K) bool           { return b.store.delete(key) }

func (b *boundedBatch[K, V]) Get(key K) (V, bool) {
	if b.fifo {
		return b.store.peek(key)
	}
	return b.store.get(key)
}

func (b *boundedBatch[K, V]) Put(key K, value V) {
	if !b.fifo || !b.store.replace(key, value) {
		b.store.put(key, value)
	}
}

func (b *boundedBatch[K, V]) Evict() (key K, value V, ok bool) {
	if b.store.len() <= b.capacity {
		return key, value, false
	}
	return b.RemoveOldest()
}

func (b *boundedBatch[K, V]) RemoveOldest() (key K, value V, ok bool) {
	if b.store.len() == 0 {
		return key, value, false
	}
	key, value = b.store.removeOldest()
	return key, value, true
}

func (b *boundedBatch[K, V]) Freeze() Cache[K, V] {
	for b.store.len() > b.capacity {
		b.store.removeOldest()
	}
	c := bounded[K, V](*b)
	b.store = nil
	return &c
}
