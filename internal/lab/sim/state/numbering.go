package state

import (
	"hash/maphash"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// numbering gives keys the numbers from 0 up. It is most of the cost of a single
// run. A map would move and rehash the 53-byte keys as it grew; here they stay
// where they were put, and only cells of 8 bytes move.
type numbering struct {
	seed  maphash.Seed
	cells []cell // open addressing; a power of two, at most half full
	pages []*[pageKeys]trace.Key
	len   int
}

const pageKeys = 1024

type cell struct {
	hash   uint32 // never 0, which marks a free cell
	number evict.Key
}

func newNumbering() *numbering {
	return &numbering{seed: maphash.MakeSeed(), cells: make([]cell, pageKeys)}
}

func (n *numbering) key(k evict.Key) *trace.Key { return &n.pages[k/pageKeys][k%pageKeys] }

// locate returns the cell that has the key, or else the free cell for it.
func (n *numbering) locate(key trace.Key) (c *cell, hash uint32) {
	hash = max(1, uint32(maphash.Comparable(n.seed, key)))
	for i := int(hash); ; i++ {
		c = &n.cells[i&(len(n.cells)-1)]
		if c.hash == 0 || c.hash == hash && *n.key(c.number) == key {
			return c, hash
		}
	}
}

func (n *numbering) find(key trace.Key) (k evict.Key, known bool) {
	c, _ := n.locate(key)
	return c.number, c.hash != 0
}

// add returns the key's number, which is the next one if the key is new.
func (n *numbering) add(key trace.Key) (k evict.Key, isNew bool) {
	c, hash := n.locate(key)
	if c.hash != 0 {
		return c.number, false
	}
	k = evict.Key(n.len)
	if k%pageKeys == 0 {
		n.pages = append(n.pages, new([pageKeys]trace.Key))
	}
	*c, *n.key(k) = cell{hash, k}, key
	if n.len++; 2*n.len > len(n.cells) {
		n.grow()
	}
	return k, true
}

func (n *numbering) grow() {
	cells := make([]cell, 2*len(n.cells))
	for _, c := range n.cells {
		for i := int(c.hash); c.hash != 0; i++ {
			if free := &cells[i&(len(cells)-1)]; free.hash == 0 {
				*free = c
				break
			}
		}
	}
	n.cells = cells
}
