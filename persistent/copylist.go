package persistent

import (
	"maps"
	"slices"
)

// copyList is the [Copy] structure. Its list is linked by index, so that a fork
// is two bulk copies: the cheapest way there is to copy everything.
type copyList[K comparable, V any] struct {
	index map[K]int32
	links []link[K, V] // a ring through links[0], whose next is the oldest entry
	peak  int          // the most keys that index has held
}

type link[K comparable, V any] struct {
	value      V
	prev, next int32
	key        K
}

func newCopyList[K comparable, V any]() *copyList[K, V] {
	return &copyList[K, V]{index: map[K]int32{}, links: make([]link[K, V], 1)}
}

func (c *copyList[K, V]) len() int { return len(c.index) }

func (c *copyList[K, V]) peek(key K) (V, bool) {
	i, ok := c.index[key]
	return c.links[i].value, ok
}

func (c *copyList[K, V]) each(yield func(K, V) bool) {
	for i := c.links[0].next; i != 0; i = c.links[i].next {
		if !yield(c.links[i].key, c.links[i].value) {
			return
		}
	}
}

func (c *copyList[K, V]) fork() store[K, V] {
	// Growing copies the list, with room for the batch's new keys.
	links := slices.Grow(slices.Clip(c.links), 1)
	if c.peak > 4*len(c.index) {
		// A clone would be as large as the map ever was.
		return &copyList[K, V]{maps.Collect(maps.All(c.index)), links, len(c.index)}
	}
	return &copyList[K, V]{maps.Clone(c.index), links, c.peak}
}

func (c *copyList[K, V]) get(key K) (V, bool) {
	i, ok := c.index[key]
	if ok {
		c.unlink(i)
		c.linkNewest(i)
	}
	return c.links[i].value, ok
}

func (c *copyList[K, V]) put(key K, value V) {
	i, ok := c.index[key]
	if ok {
		c.unlink(i)
	} else {
		i = int32(len(c.links))
		c.index[key] = i
		c.peak = max(c.peak, len(c.index))
		c.links = append(c.links, link[K, V]{key: key})
	}
	c.links[i].value = value
	c.linkNewest(i)
}

func (c *copyList[K, V]) replace(key K, value V) bool {
	i, ok := c.index[key]
	if ok {
		c.links[i].value = value
	}
	return ok
}

func (c *copyList[K, V]) delete(key K) bool {
	i, ok := c.index[key]
	if ok {
		c.remove(i)
	}
	return ok
}

func (c *copyList[K, V]) oldest() V { return c.links[c.links[0].next].value }

func (c *copyList[K, V]) removeOldest() (K, V) {
	i := c.links[0].next
	oldest := c.links[i]
	c.remove(i)
	return oldest.key, oldest.value
}

func (c *copyList[K, V]) unlink(i int32) {
	prev, next := c.links[i].prev, c.links[i].next
	c.links[prev].next, c.links[next].prev = next, prev
}

func (c *copyList[K, V]) linkNewest(i int32) {
	newest := c.links[0].prev
	c.links[i].prev, c.links[i].next = newest, 0
	c.links[newest].next, c.links[0].prev = i, i
}

// remove fills the gap with the last link, so that a fork copies no holes.
func (c *copyList[K, V]) remove(i int32) {
	c.unlink(i)
	delete(c.index, c.links[i].key)
	last := int32(len(c.links) - 1)
	if i != last {
		moved := c.links[last]
		c.links[i] = moved
		c.links[moved.prev].next, c.links[moved.next].prev = i, i
		c.index[moved.key] = i
	}
	c.links[last] = link[K, V]{}
	c.links = c.links[:last]
}
