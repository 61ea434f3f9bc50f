// Package blockcache is the segmented cache of whole blocks that Ioannis
// Ntzios described (Volos, 2019).
//
// A block enters the warm-up segment, and moves to the main segment once it
// has been requested often enough. So a peer that reads a long run of blocks
// once cannot flush those that many peers want. A full segment drops its least
// significant block from the cache.
package blockcache

import (
	"container/heap"
	"sync"
)

// Cache holds values, such as blocks or their witnesses, by key. It is safe for
// concurrent use.
type Cache[K comparable, V any] struct {
	settings Settings

	mu           sync.Mutex
	entries      map[K]*entry[K, V]
	warmUp, main segment[K, V]
	largest      Traits
	clock        uint64
	stats        Stats
}

// Stats count the outcomes of Get.
type Stats struct {
	Hits, Misses uint64
}

// HitRate returns the share of requests that were hits, or 0 before the first.
func (s Stats) HitRate() float64 {
	return share(float64(s.Hits), float64(s.Hits+s.Misses))
}

// New returns an empty cache, or the error of settings.Check.
func New[K comparable, V any](settings Settings) (*Cache[K, V], error) {
	if err := settings.Check(); err != nil {
		return nil, err
	}
	c := &Cache[K, V]{settings: settings, entries: make(map[K]*entry[K, V])}
	c.warmUp.slots = settings.warmUpSlots()
	c.main.slots = settings.Slots - c.warmUp.slots
	return c, nil
}

// Get counts a request for key, and returns its value if the cache holds it.
func (c *Cache[K, V]) Get(key K) (value V, hit bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, hit := c.entries[key]
	if !hit {
		c.stats.Misses++
		return value, false
	}
	c.stats.Hits++
	e.requests++
	switch {
	case c.settings.Policy == LRU:
		c.move(e, e.segment)
	case e.segment == &c.warmUp && e.requests > c.settings.Threshold && c.main.slots > 0:
		c.move(e, &c.main)
	default:
		e.score = c.score(e)
		heap.Fix(e.segment, e.index)
	}
	return e.value, true
}

// Add puts a block in the warm-up segment. If the cache holds the key already,
// only the value changes.
func (c *Cache[K, V]) Add(key K, value V, traits Traits) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e, held := c.entries[key]; held {
		e.value = value
		return
	}
	if c.settings.Slots == 0 {
		return
	}
	c.observe(traits)
	e := &entry[K, V]{key: key, value: value, traits: traits, requests: 1}
	c.entries[key] = e
	c.insert(e, &c.warmUp)
}

// Len returns the number of blocks held.
func (c *Cache[K, V]) Len() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.entries)
}

// Stats returns the counts since New.
func (c *Cache[K, V]) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stats
}

func (c *Cache[K, V]) move(e *entry[K, V], to *segment[K, V]) {
	heap.Remove(e.segment, e.index)
	c.insert(e, to)
}

func (c *Cache[K, V]) insert(e *entry[K, V], s *segment[K, V]) {
	if s.Len() == s.slots {
		delete(c.entries, heap.Pop(s).(*entry[K, V]).key)
	}
	c.clock++
	e.score, e.stamp = c.score(e), c.clock
	heap.Push(s, e)
}

func (c *Cache[K, V]) score(e *entry[K, V]) float64 {
	switch policy := c.settings.Policy; policy {
	case IOS, LRU:
		return 0 // the stamp decides
	case Popularity:
		return float64(e.requests)
	default:
		return policy.significance(e.traits, c.largest)
	}
}

// observe keeps all scores relative to the largest traits seen.
func (c *Cache[K, V]) observe(t Traits) {
	largest := Traits{
		Size:         max(c.largest.Size, t.Size),
		Difficulty:   max(c.largest.Difficulty, t.Difficulty),
		Transactions: max(c.largest.Transactions, t.Transactions),
	}
	if largest == c.largest {
		return
	}
	c.largest = largest
	for _, e := range c.entries {
		e.score = c.score(e)
	}
	heap.Init(&c.warmUp)
	heap.Init(&c.main)
}
