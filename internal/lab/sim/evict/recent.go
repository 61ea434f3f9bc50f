package evict

import "math"

const forever = math.MaxInt

// recent holds what the current block and a number of blocks before it accessed.
type recent struct {
	blocks  int
	last    []int32 // by key: the block that accessed it last, counted from 1; or 0
	counts  []int   // by block: how many keys it was the last to access
	expired int32   // the newest block whose keys are gone
	len     int
}

func newRecent(keys, blocks int) *recent {
	return &recent{blocks: blocks, last: make([]int32, keys), counts: make([]int, 2)}
}

func (c *recent) Contains(k Key) bool { return c.last[k] > c.expired }
func (c *recent) Len() int            { return c.len }

func (c *recent) Access(k Key) bool {
	hit := c.Contains(k)
	if hit {
		c.counts[c.last[k]]--
	} else {
		c.len++
	}
	block := len(c.counts) - 1
	c.last[k] = int32(block)
	c.counts[block]++
	return hit
}

func (c *recent) EndBlock() {
	if ended := len(c.counts) - 1; ended > c.blocks {
		c.expired++
		c.len -= c.counts[c.expired]
	}
	c.counts = append(c.counts, 0)
}
