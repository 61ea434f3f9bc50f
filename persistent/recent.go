package persistent

import "iter"

// NewRecent returns an empty cache that keeps the keys which the last so many
// batches touched; a batch that touched nothing counts too. A touch makes a key
// the newest. It panics if the structure is unknown or batches is negative.
func NewRecent[K comparable, V any](s Structure, batches int) Cache[K, V] {
	if batches < 0 {
		panic("persistent: negative number of batches")
	}
	return &recent[K, V]{store: newStore[K, dated[V]](s), window: uint64(batches)}
}

// recent is a cache that evicts by age. Its entries are in order of date, so
// those that are due are always the oldest.
type recent[K comparable, V any] struct {
	store  store[K, dated[V]]
	window uint64
	now    uint64 // how many batches led to this version
}

type dated[V any] struct {
	value   V
	touched uint64
}

func (c *recent[K, V]) Len() int { return c.store.len() }

func (c *recent[K, V]) Peek(key K) (V, bool) {
	d, ok := c.store.peek(key)
	return d.value, ok
}

func (c *recent[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		c.store.each(func(key K, d dated[V]) bool { return yield(key, d.value) })
	}
}

func (c *recent[K, V]) Begin() Batch[K, V] {
	return &recentBatch[K, V]{c.store.fork(), c.window, c.now + 1}
}

type recentBatch[K comparable, V any] recent[K, V]

func (b *recentBatch[K, V]) Len() int             { return b.store.len() }
func (b *recentBatch[K, V]) Peek(key K) (V, bool) { return (*recent[K, V])(b).Peek(key) }
func (b *recentBatch[K, V]) Put(key K, value V)   { b.store.put(key, dated[V]{value, b.now}) }
func (b *recentBatch[K, V]) Delete(key K) bool    { return b.store.delete(key) }

func (b *recentBatch[K, V]) Get(key K) (V, bool) {
	value, ok := b.Peek(key)
	if ok {
		b.Put(key, value)
	}
	return value, ok
}

func (b *recentBatch[K, V]) Replace(key K, value V) bool {
	d, ok := b.store.peek(key)
	return ok && b.store.replace(key, dated[V]{value, d.touched})
}

func (b *recentBatch[K, V]) due() bool {
	return b.store.len() > 0 && b.now-b.store.oldest().touched >= b.window
}

func (b *recentBatch[K, V]) Evict() (key K, value V, ok bool) {
	if !b.due() {
		return key, value, false
	}
	return b.RemoveOldest()
}

func (b *recentBatch[K, V]) RemoveOldest() (key K, value V, ok bool) {
	if b.store.len() == 0 {
		return key, value, false
	}
	key, d := b.store.removeOldest()
	return key, d.value, true
}

func (b *recentBatch[K, V]) Freeze() Cache[K, V] {
	for b.due() {
		b.store.removeOldest()
	}
	c := recent[K, V](*b)
	b.store = nil
	return &c
}
