package state

import (
	"cmp"
	"context"
	"math"

	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// Counts are what a run measured in the blocks after the warm-up.
type Counts struct {
	Accesses int `json:"accesses"`
	Hits     int `json:"hits"`
	// BlockAccesses and ParentHits count as a node does: each key once a block,
	// and as a hit if it was cached when the block before ended.
	BlockAccesses int `json:"block_accesses"`
	ParentHits    int `json:"parent_hits"`
	// PeakEntries is the most that the cache held at the end of a block.
	PeakEntries int `json:"peak_entries"`
	// Prefetched counts loads of keys that were not cached, and Used those of
	// them that were accessed before they were evicted.
	Prefetched int `json:"prefetched"`
	Used       int `json:"used"`
}

// lab is what all runs of a sweep share. They do not change it.
type lab struct {
	log     *accessLog
	caches  *evict.Trace
	profile hotSlots
	warmup  int // blocks
}

func newLab(log *accessLog, profile hotSlots, warmup int) *lab {
	return &lab{log, evict.NewTrace(log.keys(), log.accesses), profile, warmup}
}

// run is one point's pass over the log.
type run struct {
	*lab
	Point
	Counts
	cache  evict.Cache
	unused []bool // by key: prefetched, and not accessed since
	seen   *keySet
}

// simulate plays the log. In the warm-up, predictors learn but load nothing.
func (l *lab) simulate(ctx context.Context, p Point) (Counts, error) {
	r := run{lab: l, Point: p, cache: l.newCache(p), unused: make([]bool, l.log.keys()), seen: newKeySet(l.log.keys())}
	predictor, budget := newPredictor(l.log, l.profile, p), math.MaxInt
	for block := range l.log.blocks() {
		if err := ctx.Err(); err != nil {
			return Counts{}, err
		}
		if block == l.warmup {
			r.Counts = Counts{}
		}
		before := r.Counts
		r.countParentHits(l.log.span(block, 1))
		if predictor != nil {
			if keys := predictor.predict(block); block >= l.warmup {
				r.prefetch(keys, budget)
			}
		}
		r.play(l.log.span(block, 1))
		if p.Prefetch == Adaptive {
			budget = adaptiveBudget(budget, r.Prefetched-before.Prefetched, r.Used-before.Used, p.MaxWaste)
		}
	}
	return r.Counts, nil
}

func (r *run) countParentHits(accesses []evict.Key) {
	r.seen.clear()
	for _, k := range accesses {
		if r.seen.add(k) {
			r.BlockAccesses++
			if r.cache.Contains(k) {
				r.ParentHits++
			}
		}
	}
}

// prefetch loads the keys that are not cached. It does not touch the others.
func (r *run) prefetch(keys []evict.Key, budget int) {
	budget = min(budget, cmp.Or(r.Budget, math.MaxInt))
	accounts, slots := cmp.Or(r.AccountBudget, math.MaxInt), cmp.Or(r.SlotBudget, math.MaxInt)
	for _, k := range keys {
		ofKind := &accounts
		if r.log.isSlot(k) {
			ofKind = &slots
		}
		if budget > 0 && *ofKind > 0 && !r.cache.Contains(k) {
			budget--
			*ofKind--
			r.cache.Access(k)
			r.unused[k] = true
			r.Prefetched++
		}
	}
}

func (r *run) play(accesses []evict.Key) {
	for _, k := range accesses {
		if r.cache.Access(k) {
			r.Hits++
			if r.unused[k] {
				r.Used++
			}
		}
		r.unused[k] = false
	}
	r.Accesses += len(accesses)
	r.PeakEntries = max(r.PeakEntries, r.cache.Len())
	r.cache.EndBlock()
}

func (l *lab) newCache(p Point) evict.Cache {
	if p.AccountCache == 0 {
		return l.caches.New(p.Policy, p.Cache, p.RecentBlocks)
	}
	return &splitCache{
		log:      l.log,
		accounts: l.caches.New(p.Policy, p.AccountCache, p.RecentBlocks),
		slots:    l.caches.New(p.Policy, p.SlotCache, p.RecentBlocks),
	}
}

// splitCache keeps accounts and slots apart.
type splitCache struct {
	log             *accessLog
	accounts, slots evict.Cache
}

func (c *splitCache) of(k evict.Key) evict.Cache {
	if c.log.isSlot(k) {
		return c.slots
	}
	return c.accounts
}

func (c *splitCache) Access(k evict.Key) bool   { return c.of(k).Access(k) }
func (c *splitCache) Contains(k evict.Key) bool { return c.of(k).Contains(k) }
func (c *splitCache) Len() int                  { return c.accounts.Len() + c.slots.Len() }

func (c *splitCache) EndBlock() {
	c.accounts.EndBlock()
	c.slots.EndBlock()
}
