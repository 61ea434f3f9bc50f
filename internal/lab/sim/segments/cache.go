package segments

import (
	"math"

	"github.com/ethereum/go-ethereum/common/lru"
)

// Layout says how the part of an object after its prefix is cut up.
type Layout string

// The layouts.
const (
	Fixed   Layout = "fixed"   // segments of one size
	Pyramid Layout = "pyramid" // each twice the one before
)

// Policy gives the value of an object's i-th segment after the prefix. Its age
// is the time in seconds since its last request.
type Policy string

// The policies.
const (
	LRUi  Policy = "lru-i" // 1 / (age × i)
	LRLFU Policy = "lrlfu" // requests / age
	LFU   Policy = "lfu"   // requests
)

// Admission says how many segments a request may bring in.
type Admission string

// The admission rules.
const (
	Plain Admission = "plain" // one
	DAS1  Admission = "das1"  // two if the first one's value exceeds CV1
	DAS2  Admission = "das2"  // as DAS1, and three if it exceeds CV2
)

type object struct {
	size     int
	last     float64 // the time of its last request
	requests int     // since its prefix or the last of its segments was evicted
	segments int     // how many are cached; they are the first ones
	units    int     // their size
	index    int     // in cache.holders, while segments > 0
}

// cache keeps prefixes in one area under LRU, and later segments in another.
type cache struct {
	Point
	prefix       int
	prefixes     lru.BasicLRU[*object, struct{}]
	prefixSlots  int
	free         int       // units of the segment area
	holders      []*object // those with segments
	cheaper      []victim  // scratch
	displaced    []*object // scratch
	replacements int
}

// victim is an object that may lose segments.
type victim struct {
	*object
	left  int     // the segments that it would keep
	value float64 // of the last of them
}

func newCache(p Point, prefix int, prefixShare float64) *cache {
	prefixArea := int(prefixShare * float64(p.Cache))
	slots := prefixArea / prefix
	return &cache{Point: p, prefix: prefix, prefixes: lru.NewBasicLRU[*object, struct{}](slots), prefixSlots: slots, free: p.Cache - prefixArea}
}

// request serves an object. It returns how many units were cached when the
// request arrived, and whether the prefix was among them.
func (c *cache) request(o *object, now float64) (units int, started bool) {
	units = o.units
	o.requests++
	if _, started = c.prefixes.Get(o); started {
		units += min(c.prefix, o.size)
		for range c.allowance(c.value(o, o.segments+1, now)) {
			if !c.admit(o, now) {
				break
			}
		}
	} else if c.prefixSlots > 0 {
		if evicted, _, ok := c.prefixes.Add3(o, struct{}{}); ok {
			evicted.requests = 0
		}
	}
	o.last = now
	return units, started
}

// value takes a requested object's age up to this request, not from it.
func (c *cache) value(o *object, i int, now float64) float64 {
	switch age := now - o.last; c.Policy {
	case LRUi:
		return 1 / (age * float64(i))
	case LRLFU:
		return float64(o.requests) / age
	default:
		return float64(o.requests)
	}
}

func (c *cache) allowance(value float64) int {
	switch {
	case c.Admission == DAS2 && value > c.CV2:
		return 3
	case c.Admission != Plain && value > c.CV1:
		return 2
	default:
		return 1
	}
}

// through returns the units in an object's first n segments. The last segment
// is as short as the object leaves it.
func (c *cache) through(o *object, n int) int {
	units := n * c.Segment
	if c.Layout == Pyramid {
		units = (1<<n - 1) * c.Segment
	}
	return max(0, min(units, o.size-c.prefix))
}

// admit caches an object's next segment, if there is one and segments of lower
// value can make room. Otherwise it evicts nothing.
func (c *cache) admit(o *object, now float64) bool {
	size := c.through(o, o.segments+1) - o.units
	if size == 0 || size > c.free && !c.makeRoom(size, o, now) {
		return false
	}
	c.resize(o, o.segments+1)
	return true
}

func (c *cache) makeRoom(size int, o *object, now float64) bool {
	// Values fall with age at different rates, so no order of objects lasts.
	worth := c.value(o, o.segments+1, now)
	c.cheaper, c.displaced = c.cheaper[:0], c.displaced[:0]
	for _, holder := range c.holders {
		if value := c.value(holder, holder.segments, now); value < worth && holder != o {
			c.cheaper = append(c.cheaper, victim{holder, holder.segments, value})
		}
	}
	for room := c.free; room < size; {
		v := cheapest(c.cheaper)
		if v == nil || v.value >= worth {
			return false
		}
		room += c.through(v.object, v.left) - c.through(v.object, v.left-1)
		c.displaced = append(c.displaced, v.object)
		v.value = math.Inf(1)
		if v.left--; v.left > 0 {
			v.value = c.value(v.object, v.left, now)
		}
	}
	for _, loser := range c.displaced {
		c.resize(loser, loser.segments-1)
	}
	c.replacements += len(c.displaced)
	return true
}

// cheapest takes, of equals, the one that was requested longest ago.
func cheapest(victims []victim) (best *victim) {
	for i := range victims {
		if v := &victims[i]; best == nil || v.value < best.value || v.value == best.value && v.last < best.last {
			best = v
		}
	}
	return best
}

func (c *cache) resize(o *object, segments int) {
	switch {
	case o.segments == 0:
		o.index, c.holders = len(c.holders), append(c.holders, o)
	case segments == 0:
		moved := c.holders[len(c.holders)-1]
		moved.index, c.holders[o.index] = o.index, moved
		c.holders = c.holders[:len(c.holders)-1]
		o.requests = 0
	}
	units := c.through(o, segments)
	c.free -= units - o.units
	o.segments, o.units = segments, units
}
