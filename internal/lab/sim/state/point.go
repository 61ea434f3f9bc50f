package state

import (
	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// Point is one combination of the swept settings. Those that do not apply to
// its policies are zero.
type Point struct {
	Policy evict.Policy `json:"policy"`
	// Cache is the capacity. If accounts and slots have a cache each, it is
	// their sum.
	Cache        int `json:"cache"`
	AccountCache int `json:"account_cache,omitempty"`
	SlotCache    int `json:"slot_cache,omitempty"`
	RecentBlocks int `json:"recent_blocks,omitempty"`

	Prefetch      Prefetch `json:"prefetch"`
	Lookahead     int      `json:"lookahead,omitempty"`
	TopK          int      `json:"top_k,omitempty"`
	Quorum        int      `json:"quorum,omitempty"`
	MaxWaste      float64  `json:"max_waste,omitempty"`
	Budget        int      `json:"budget,omitempty"`
	AccountBudget int      `json:"account_budget,omitempty"`
	SlotBudget    int      `json:"slot_budget,omitempty"`
}

func (s *Settings) points() []Point {
	points := sim.Vary([]Point{{Prefetch: None}}, s.Policy, func(p *Point, v evict.Policy) { p.Policy = v })
	points = sim.Vary(points, s.RecentBlocks, func(p *Point, v int) { setIf(p.Policy == evict.Recent, &p.RecentBlocks, v) })
	points = sim.Vary(points, s.Cache, func(p *Point, v int) { p.Cache = v })
	points = sim.Vary(points, s.AccountCache, func(p *Point, v int) { p.AccountCache = v })
	points = sim.Vary(points, s.SlotCache, func(p *Point, v int) { p.SlotCache, p.Cache = v, p.AccountCache+v })
	// Belady is the bound for loading on a miss; it has no rule for a prefetch.
	points = sim.Vary(points, s.Prefetch, func(p *Point, v Prefetch) { setIf(p.Policy != evict.Belady, &p.Prefetch, v) })
	points = sim.Vary(points, s.Lookahead, func(p *Point, v int) { setIf(p.Prefetch.looksAhead(), &p.Lookahead, v) })
	points = sim.Vary(points, s.TopK, func(p *Point, v int) { setIf(p.Prefetch.usesProfile(), &p.TopK, v) })
	points = sim.Vary(points, s.Quorum, func(p *Point, v int) { setIf(p.Prefetch == Vote, &p.Quorum, v) })
	points = sim.Vary(points, s.MaxWaste, func(p *Point, v float64) { setIf(p.Prefetch == Adaptive, &p.MaxWaste, v) })
	points = sim.Vary(points, s.Budget, func(p *Point, v int) { setIf(p.Prefetch != None, &p.Budget, v) })
	points = sim.Vary(points, s.AccountBudget, func(p *Point, v int) { setIf(p.Prefetch != None, &p.AccountBudget, v) })
	return sim.Vary(points, s.SlotBudget, func(p *Point, v int) { setIf(p.Prefetch != None, &p.SlotBudget, v) })
}

func setIf[T any](applies bool, setting *T, value T) {
	if applies {
		*setting = value
	}
}

// baseline is the same cache without prefetching.
func (p Point) baseline() Point {
	return Point{
		Policy: p.Policy, Cache: p.Cache, AccountCache: p.AccountCache, SlotCache: p.SlotCache,
		RecentBlocks: p.RecentBlocks, Prefetch: None,
	}
}

// knows says what a node must know to run the point's policies.
func (p Point) knows() string {
	switch {
	case p.Policy == evict.Belady:
		return "all future accesses"
	case p.Prefetch == ReadAhead:
		return "coming accesses"
	case p.Prefetch == Vote:
		return "coming accesses and a profile"
	case p.Prefetch.usesProfile():
		return "coming contracts and a profile"
	default:
		return "the past"
	}
}
