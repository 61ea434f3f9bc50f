package replay

import (
	"fmt"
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
}

// What the parts of a replay take on mainnet's tries, as replays of its access
// lists measure them.
const (
	entryBytes    = 1900 // a cached key with its path
	retainedBytes = 1900 // for each access of a retained block
	programBytes  = 100 << 20
	// A process holds more than its live heap: spans that are partly used, and
	// garbage that was made during a collection and so outlives it.
	residentPercent = 140
)

// foresee says before the work starts how much memory it will need, if that is
// much. The heap that is live already stays.
func (r *Run) foresee(in load, live int64) {
	const worthSaying = 750e6
	for _, l := range r.lanes {
		entries := min(in.keys, l.settings.Capacity)
		switch {
		case l.role == outgrown || entries == 0:
			continue
		case l.role == unbounded:
			entries = min(entries, maxUnbounded)
		case l.settings.Policy == statecache.Recent:
			entries = min(in.keys, min(l.settings.RecentBlocks, in.blocks)*in.accesses)
		}
		live += int64(entries)*entryBytes + int64(min(r.settings.Retain, in.blocks-1))*int64(in.accesses)*retainedBytes
	}
	if need := programBytes + live*residentPercent/100 + max(garbageRoom, live*leastGrowth/100); need > worthSaying {
		r.say(fmt.Sprintf("This replay will need about %.1f GB of memory. Fewer or smaller caches, a lower --retain, or for a trace --hits-only, need less.", float64(need)/1e9))
	}
}
