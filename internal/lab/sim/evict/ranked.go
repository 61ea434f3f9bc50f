package evict

import (
	"math"
	"slices"
)

// ranked is a cache that evicts the key of the lowest rank. It is a binary
// heap, written out because container/heap would allocate on every miss.
type ranked struct {
	blockless
	capacity int
	heap     []rankedKey
	place    []int32 // by key: its index in heap plus one, or 0
}

type rankedKey struct {
	rank int64
	key  Key
}

func newRanked(keys, capacity int) ranked {
	return ranked{capacity: capacity, place: make([]int32, keys)}
}

func (c *ranked) Contains(k Key) bool { return c.place[k] != 0 }
func (c *ranked) Len() int            { return len(c.heap) }

// set gives a key its rank, admitting it if need be, and reports a hit.
func (c *ranked) set(k Key, rank int64) bool {
	i := int(c.place[k]) - 1
	hit := i >= 0
	switch {
	case hit:
	case len(c.heap) == c.capacity:
		i, c.place[c.heap[0].key] = 0, 0
	default:
		i, c.heap = len(c.heap), append(c.heap, rankedKey{})
	}
	for parent := (i - 1) / 2; i > 0 && rank < c.heap[parent].rank; parent = (i - 1) / 2 {
		c.put(i, c.heap[parent])
		i = parent
	}
	for child := 2*i + 1; child < len(c.heap); child = 2*i + 1 {
		if child+1 < len(c.heap) && c.heap[child+1].rank < c.heap[child].rank {
			child++
		}
		if rank <= c.heap[child].rank {
			break
		}
		c.put(i, c.heap[child])
		i = child
	}
	c.put(i, rankedKey{rank, k})
	return hit
}

func (c *ranked) put(i int, r rankedKey) {
	c.heap[i], c.place[r.key] = r, int32(i+1)
}

// lfu evicts the key with the fewest accesses since it came in, and of those
// the one used longest ago.
type lfu struct {
	ranked
	clock int64
}

func (c *lfu) Access(k Key) bool {
	const clockBits = 32 // a rank is a count, then a time
	var count int64
	if c.Contains(k) {
		count = c.heap[c.place[k]-1].rank >> clockBits
	}
	c.clock++
	return c.set(k, (count+1)<<clockBits|c.clock)
}

// future links each access of a trace to the next of the same key.
type future struct {
	first []int32 // by key: the position of its first access
	next  []int32 // by position
}

const never = math.MaxInt32

func foresee(keys int, accesses []Key) future {
	f := future{first: slices.Repeat([]int32{never}, keys), next: make([]int32, len(accesses))}
	for at, k := range slices.Backward(accesses) {
		f.next[at], f.first[k] = f.first[k], int32(at)
	}
	return f
}

// belady evicts the key whose next access is furthest away. No policy that
// loads keys only when they miss has more hits.
type belady struct {
	ranked
	next []int32
	due  []int32 // by key: the position of its next access
}

func newBelady(f future, capacity int) *belady {
	return &belady{newRanked(len(f.first), capacity), f.next, slices.Clone(f.first)}
}

func (c *belady) Access(k Key) bool {
	c.due[k] = c.next[c.due[k]]
	return c.set(k, -int64(c.due[k]))
}
