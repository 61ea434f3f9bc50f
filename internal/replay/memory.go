package replay

import (
	"fmt"
	"math"
	"os"
	"runtime/debug"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/statecache"
)

// Left alone, the garbage collector lets the heap grow to twice its live size.
// That wastes time while the heap is small, and memory once it is large: most of
// it is then the stand-in and old cache entries, which make no garbage. So a
// replay gives garbage a fixed room, or a fifth of a very large heap.
const (
	garbageRoom = 192 << 20
	leastGrowth = 20 // percent
)

// collector sets how far the heap grows between collections, unless the user did.
type collector struct {
	percent, before int // both 0 until the first adjustment
}

func (c *collector) adjust() {
	const smallHeap = 32 << 20
	percent := max(int(100*garbageRoom/max(machine.MarkedHeap(), smallHeap)), leastGrowth)
	if percent == c.percent || os.Getenv("GOGC") != "" {
		return
	}
	if before := debug.SetGCPercent(percent); c.percent == 0 {
		c.before = before
	}
	c.percent = percent
}

func (c *collector) restore() {
	if c.percent != 0 {
		debug.SetGCPercent(c.before)
	}
	*c = collector{}
}

// The numbers of entries at which an unbounded cache is given up: with their trie
// paths, and as keys alone.
const (
	maxUnbounded     = 500_000
	maxUnboundedKeys = 2_000_000
)

// giveUpIfOutgrown ends an unbounded cache before it takes all memory.
func (r *Run) giveUpIfOutgrown(l *lane, entries, limit int) bool {
	if l.role != unbounded || entries <= limit {
		return false
	}
	l.role = outgrown
	r.Note(fmt.Sprintf("The unbounded cache needs more than %s entries and was given up, so that limit is not shown.", report.Count(limit)))
	return true
}

// load is how much an input will ask of the caches.
type load struct {
	blocks   int
	accesses int // of the mean block
	keys     int // distinct ones, in all blocks
	code     int // bytes of distinct code, in all blocks; 0 if that is not known
}

// What the parts of a replay take on tries of mainnet's size, as replays of the long
// run in docs/replay.md measure them.
const (
	retainedBytes = 2050 // for each access of a retained block
	shareBytes    = 40   // for each distinct key, where its account's share is kept
	programBytes  = 100 << 20
	// A process holds more than its live heap: spans that are partly used, and
	// garbage that was made during a collection and so outlives it.
	residentPercent = 118
)

// cacheBytes returns the heap of one cache without its code. The more keys there are,
// the more of its path each shares: one takes 1,560 bytes among 30,000, and 1,060
// among 800,000.
func cacheBytes(entries int) int64 {
	return int64(1560 * 30_000 * math.Pow(float64(entries)/30_000, 0.885))
}

// need returns the resident memory that the run will take at its peak. The heap
// that is live already stays.
func (r *Run) need(in load, live int64) int64 {
	for _, l := range r.lanes {
		if r.settings.Breakdown && l.role == asked {
			live += int64(in.keys) * shareBytes
		}
		entries := min(in.keys, l.settings.Capacity)
		switch {
		case l.role == outgrown || entries == 0:
			continue
		case l.role == unbounded:
			entries = min(entries, maxUnbounded)
		case l.settings.Policy == statecache.Recent:
			entries = min(in.keys, min(l.settings.RecentBlocks, in.blocks)*in.accesses)
		}
		retained := int64(min(r.settings.Retain, in.blocks-1)) * int64(in.accesses) * retainedBytes
		live += cacheBytes(entries) + int64(min(in.code, l.settings.CodeBytes)) + retained
	}
	return programBytes + live*residentPercent/100 + max(garbageRoom, live*leastGrowth/100)
}

// foresee says before the work starts how much memory it will need, if that is much.
func (r *Run) foresee(in load, live int64) {
	const worthSaying = 750e6
	if need := r.need(in, live); need > worthSaying {
		r.say(fmt.Sprintf("This replay will need about %.1f GB of memory. Fewer or smaller caches, a lower --retain, or for a trace --hits-only, need less.", float64(need)/1e9))
	}
}
