package replay

import (
	"context"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/statecache"
)

// countHits replays a trace on caches of keys alone.
func (r *Run) countHits(ctx context.Context, blocks trace.Blocks, count int) error {
	defer r.begin(count)()
	caches := make([]*keyCache, len(r.lanes))
	for i, l := range r.lanes {
		caches[i] = newKeyCache(l.settings, r.settings.Structure)
	}
	for b, err := range blocks {
		if err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		perLane := make([]counters, len(r.lanes))
		for i, l := range r.lanes {
			if r.giveUpIfOutgrown(l, l.entries, maxUnboundedKeys) {
				caches[i] = nil
			}
			if l.role != outgrown {
				perLane[i] = caches[i].apply(b)
			}
		}
		if err := r.record(b.Number, perLane); err != nil {
			return err
		}
	}
	return nil
}

// keyCache holds the keys that a statecache.Cache with its settings would. It is
// the fast path of --hits-only: the policies are package persistent's, as there,
// but with no values and no tries. BenchmarkTrace measures what that saves, and
// TestHitsOnlyAgreesWithTheCache holds the two together.
type keyCache struct {
	keys persistent.Cache[trace.Key, struct{}] // nil at capacity 0
	// slots finds an evicted account's slots, which leave with it. It is nil
	// except under FIFO: other policies evict them first.
	slots map[common.Address]map[common.Hash]struct{}
}

func newKeyCache(s statecache.Settings, structure persistent.Structure) *keyCache {
	c := new(keyCache)
	switch {
	case s.Capacity == 0:
	case s.Policy == statecache.LRU:
		c.keys = persistent.NewLRU[trace.Key, struct{}](structure, s.Capacity)
	case s.Policy == statecache.FIFO:
		c.keys = persistent.NewFIFO[trace.Key, struct{}](structure, s.Capacity)
		c.slots = make(map[common.Address]map[common.Hash]struct{})
	case s.Policy == statecache.Recent:
		c.keys = persistent.NewRecent[trace.Key, struct{}](structure, s.RecentBlocks)
	}
	return c
}

func (c *keyCache) apply(b *trace.Block) counters {
	counts := counters{blocks: 1, transactions: int64(b.Transactions), accesses: int64(len(b.Accesses))}
	if c.keys == nil {
		return counts
	}
	batch := c.keys.Begin()
	for _, access := range b.Accesses {
		if _, hit := batch.Get(access.Key); hit {
			counts.hits++
			continue
		}
		batch.Put(access.Key, struct{}{})
		if access.IsSlot && c.slots != nil {
			if c.slots[access.Address] == nil {
				c.slots[access.Address] = make(map[common.Hash]struct{})
			}
			c.slots[access.Address][access.Slot] = struct{}{}
		}
	}
	for key, _, ok := batch.Evict(); ok; key, _, ok = batch.Evict() {
		if key.IsSlot {
			delete(c.slots[key.Address], key.Slot)
			continue
		}
		for slot := range c.slots[key.Address] {
			batch.Delete(trace.Key{Address: key.Address, Slot: slot, IsSlot: true})
		}
		delete(c.slots, key.Address)
	}
	c.keys = batch.Freeze()
	counts.entries = int64(c.keys.Len())
	return counts
}
