package persistent

import (
	"math"
	"math/rand/v2"
	"runtime"
	"testing"
	"weak"
)

// A blob is too large to share an allocation with another.
type blob [32]byte

// blobs makes keys and values, and counts those that the collector has left.
type blobs []weak.Pointer[blob]

func (b *blobs) new() *blob {
	p := new(blob)
	*b = append(*b, weak.Make(p))
	return p
}

func (b blobs) alive() (n int) {
	runtime.GC()
	for _, p := range b {
		if p.Value() != nil {
			n++
		}
	}
	return n
}

func TestCacheKeepsOnlyItsOwnEntriesAlive(t *testing.T) {
	eachStructure(t, func(t *testing.T, s Structure) {
		for _, c := range []Cache[*blob, *blob]{NewLRU[*blob, *blob](s, 100), NewFIFO[*blob, *blob](s, 100), NewRecent[*blob, *blob](s, 3)} {
			var made blobs
			rng := rand.New(rand.NewPCG(1, 0))
			for round := range 20 {
				b := c.Begin()
				for key := range c.All() {
					switch rng.IntN(12) {
					case 0:
						b.Get(key)
					case 1:
						b.Put(key, made.new())
					case 2:
						b.Replace(key, made.new())
					case 3:
						b.Delete(key)
					}
				}
				for range 30 {
					b.Put(made.new(), made.new())
				}
				b.RemoveOldest()
				c = b.Freeze()
				if alive := made.alive(); alive != 2*c.Len() {
					t.Fatalf("%T, batch %d: %d keys and values are alive for %d entries", c, round, alive, c.Len())
				}
			}
		}
	})
}

func TestMapKeepsOnlyItsOwnEntriesAlive(t *testing.T) {
	var made blobs
	var m Map[int, *blob]
	rng := rand.New(rand.NewPCG(1, 0))
	for range 10 {
		b := m.Begin()
		for range 300 {
			b.Put(rng.IntN(500), made.new())
			b.Delete(rng.IntN(500))
		}
		m = b.Freeze()
		if alive := made.alive(); alive != m.Len() {
			t.Fatalf("%d values are alive for %d keys", alive, m.Len())
		}
	}
}

func memory() (stats runtime.MemStats) {
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats
}

func filled(s Structure, capacity, entries int) Cache[int, int] {
	b := NewLRU[int, int](s, capacity).Begin()
	for key := range entries {
		b.Put(key, key)
	}
	return b.Freeze()
}

// One entry that is never touched must not make the order grow with history, nor
// may a cache stay as large as it once was.
func TestMemoryFollowsEntriesHeld(t *testing.T) {
	const limit = 100_000
	eachStructure(t, func(t *testing.T, s Structure) {
		before := memory().HeapAlloc
		c := filled(s, 10, 50_000)
		for range 500 {
			b := c.Begin()
			for range 200 {
				b.Get(49_999)
			}
			c = b.Freeze()
		}
		if after := memory().HeapAlloc; after > before+limit || c.Len() != 10 {
			t.Errorf("%d entries take %d bytes", c.Len(), after-before)
		}
	})
}

// Bytes allocated stand in for work: they are the same on a busy machine.
func TestBatchCostHardlyGrowsWithTheCache(t *testing.T) {
	cost := func(s Structure, entries int) uint64 {
		c, least := filled(s, entries, entries), uint64(math.MaxUint64)
		// The cheapest of three, because one may have had to pack.
		for round := range 3 {
			before := memory().TotalAlloc
			b := c.Begin()
			for i := range 20 {
				b.Get(entries / 20 * i)
				b.Put(-1-20*round-i, i)
			}
			c = b.Freeze()
			least = min(least, memory().TotalAlloc-before)
		}
		return least
	}
	eachStructure(t, func(t *testing.T, s Structure) {
		small, large := cost(s, 1000), cost(s, 64_000)
		if linear := large > 8*small; linear != (s == Copy) {
			t.Errorf("a batch allocates %d bytes at 1,000 entries and %d at 64,000", small, large)
		}
	})
}
