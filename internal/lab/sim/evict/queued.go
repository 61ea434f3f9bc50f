package evict

// only is the queue of the policies that have one.
const only queue = 1

// fifo evicts the key that came in first.
type fifo struct {
	queues
	capacity int
}

func (c *fifo) Contains(k Key) bool { return c.where(k) != absent }
func (c *fifo) Len() int            { return c.size(only) }

func (c *fifo) Access(k Key) bool {
	if c.Contains(k) {
		return true
	}
	if c.Len() == c.capacity {
		c.pop(only)
	}
	c.push(only, k)
	return false
}

// lru is a fifo in which a hit makes the key newest.
type lru struct{ fifo }

func (c *lru) Access(k Key) bool {
	if !c.fifo.Access(k) {
		return false
	}
	c.remove(k)
	c.push(only, k)
	return true
}

// sieve is SIEVE (Zhang and others, NSDI 2024). A hit marks its key. To evict,
// a hand moves on from where it stopped, towards the newest key and round
// again, and clears marks until it finds a key without one.
type sieve struct {
	fifo
	visited []bool
	hand    Key
}

func (c *sieve) Access(k Key) bool {
	if c.Contains(k) {
		c.visited[k] = true
		return true
	}
	for c.Len() == c.capacity {
		at := c.hand
		if at == none {
			at = c.ends[only].oldest
		}
		c.hand = c.links[at].newer
		if c.visited[at] {
			c.visited[at] = false
		} else {
			c.remove(at)
		}
	}
	c.push(only, k)
	return false
}

const (
	probation queue = 1 + iota
	protected
)

// slru is segmented LRU. A key enters on probation, and a hit protects it. Four
// fifths of the capacity can be protected; beyond that, the protected key that
// was used longest ago returns to probation. Keys are evicted from probation.
type slru struct {
	queues
	capacity int
}

func (c *slru) Contains(k Key) bool { return c.where(k) != absent }
func (c *slru) Len() int            { return c.size(probation) + c.size(protected) }

func (c *slru) Access(k Key) bool {
	if !c.Contains(k) {
		if c.Len() == c.capacity {
			c.pop(probation)
		}
		c.push(probation, k)
		return false
	}
	c.remove(k)
	c.push(protected, k)
	if c.size(protected) > c.capacity-1-(c.capacity-1)/5 { // four fifths, rounded down
		c.push(probation, c.pop(protected))
	}
	return true
}

const (
	small queue = 1 + iota
	large
	ghost
)

// s3fifo is S3-FIFO (Yang and others, SOSP 2023). A key enters a small queue,
// with a tenth of the capacity. At its end a key with two hits or more moves
// to the large queue; any other is evicted, and remembered in a ghost queue as
// long as the large one, from which a miss leads straight to the large queue.
// That one sends a key round again for each hit, up to three.
type s3fifo struct {
	queues
	capacity int
	hits     []uint8
}

func (c *s3fifo) Contains(k Key) bool { return c.where(k) == small || c.where(k) == large }
func (c *s3fifo) Len() int            { return c.size(small) + c.size(large) }

func (c *s3fifo) Access(k Key) bool {
	if c.Contains(k) {
		c.hits[k] = min(c.hits[k]+1, 3)
		return true
	}
	to := small
	if c.where(k) == ghost {
		c.remove(k)
		to = large
	}
	for c.Len() == c.capacity {
		c.advance()
	}
	c.hits[k] = 0
	c.push(to, k)
	return false
}

// advance evicts or moves the oldest key of the queue that is over its share.
func (c *s3fifo) advance() {
	smallShare := max(1, c.capacity/10)
	if c.size(small) < smallShare {
		if k := c.pop(large); c.hits[k] > 0 {
			c.hits[k]--
			c.push(large, k)
		}
		return
	}
	k := c.pop(small)
	if c.hits[k] > 1 {
		c.hits[k] = 0
		c.push(large, k)
		return
	}
	c.push(ghost, k)
	if c.size(ghost) > c.capacity-smallShare {
		c.pop(ghost)
	}
}
