// Package segments simulates a cache of long objects that are read from start
// to end, such as runs of chain history that syncing peers fetch. It follows a
// study of video caching at the Technical University of Crete.
package segments

import (
	"context"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

// Settings describe a sweep. Options says what each means.
type Settings struct {
	Layout      []Layout    `json:"layout"`
	Policy      []Policy    `json:"policy"`
	Admission   []Admission `json:"admission"`
	CV1         []float64   `json:"cv1"`
	CV2         []float64   `json:"cv2"`
	Segment     []int       `json:"segment"`
	Cache       []int       `json:"cache"`
	Exponent    []float64   `json:"exponent"`
	Shift       []float64   `json:"shift"`
	Drift       []int       `json:"drift"`
	DriftEvery  int         `json:"drift_every"`
	Prefix      int         `json:"prefix"`
	PrefixShare float64     `json:"prefix_share"`
	Objects     int         `json:"objects"`
	MinSize     int         `json:"min_size"`
	MaxSize     int         `json:"max_size"`
	Requests    int         `json:"requests"`
	Interval    float64     `json:"interval"`
	Seed        uint64      `json:"seed"`
}

// Default returns the study's settings. The size of a segment, and the
// thresholds within the study's range, are our choice.
func Default() *Settings {
	return &Settings{
		Layout: []Layout{Fixed, Pyramid}, Policy: []Policy{LRUi, LRLFU, LFU}, Admission: []Admission{Plain, DAS1, DAS2},
		CV1: []float64{9e-5}, CV2: []float64{9e-3}, Segment: []int{32}, Cache: []int{400_000},
		Exponent: []float64{0.8}, Shift: []float64{0}, Drift: []int{10}, DriftEvery: 200,
		Prefix: 32, PrefixShare: 0.1, Objects: 2000, MinSize: 1000, MaxSize: 3000,
		Requests: 100_000, Interval: 60, Seed: 1,
	}
}

// Options implements sim.Experiment.
func (s *Settings) Options() []sim.Option {
	all := Default()
	return []sim.Option{
		sim.Names("layout", &s.Layout, all.Layout, "cut objects by each layout in `LIST`"),
		sim.Names("policy", &s.Policy, all.Policy, "value segments by each policy in `LIST`"),
		sim.Names("admission", &s.Admission, all.Admission, "admit segments by each rule in `LIST`"),
		sim.List("cv1", &s.CV1, sim.Float(0, 1e9), "admit a second segment above each value in `LIST`"),
		sim.List("cv2", &s.CV2, sim.Float(0, 1e9), "admit a third segment above each value in `LIST`, or above cv1 if that is higher"),
		sim.List("segment", &s.Segment, sim.Int(1, 1e7), "give a segment, or a pyramid's first, each number of units in `LIST`"),
		sim.List("cache", &s.Cache, sim.Int(0, 1e12), "give the cache each number of units in `LIST`"),
		sim.List("exponent", &s.Exponent, sim.Float(0, 100), "draw requests with each Zipf exponent in `LIST`"),
		sim.List("shift", &s.Shift, sim.Float(0, 1e7), "draw requests with each Mandelbrot-Zipf shift q in `LIST`; 0 is Zipf"),
		sim.List("drift", &s.Drift, sim.Int(0, 1e7), "let ranks drift by up to each number of places k in `LIST`"),
		sim.One("drift-every", &s.DriftEvery, sim.Int(1, 1e9), "drift every `N` requests"),
		sim.One("prefix", &s.Prefix, sim.Int(1, 1e7), "make a prefix `N` units long"),
		sim.One("prefix-share", &s.PrefixShare, sim.Float(0, 1), "keep this `SHARE` of the cache for prefixes"),
		sim.One("objects", &s.Objects, sim.Int(1, 1e6), "draw requests from `N` objects"),
		sim.One("min-size", &s.MinSize, sim.Int(1, 1e7), "make an object at least `N` units long"),
		sim.One("max-size", &s.MaxSize, sim.Int(1, 1e7), "make an object at most `N` units long"),
		sim.One("requests", &s.Requests, sim.Int(1, 1e9), "make `N` requests"),
		sim.One("interval", &s.Interval, sim.Float(0.001, 1e6), "space requests `SECONDS` apart on average"),
		sim.Seed(&s.Seed),
	}
}

// Load is the swept settings that do not describe a policy.
type Load struct {
	Cache    int     `json:"cache"`
	Exponent float64 `json:"exponent"`
	Shift    float64 `json:"shift"`
	Drift    int     `json:"drift"`
}

// Point is one combination of the swept settings.
type Point struct {
	Layout    Layout    `json:"layout"`
	Policy    Policy    `json:"policy"`
	Admission Admission `json:"admission"`
	CV1       float64   `json:"cv1,omitempty"`
	CV2       float64   `json:"cv2,omitempty"`
	Segment   int       `json:"segment"`
	Load
}

// Result is what a point's run measured.
type Result struct {
	Point
	// ByteHitRatio counts the units that were cached when their request arrived.
	ByteHitRatio float64 `json:"byte_hit_ratio"`
	// DelayedStarts is the number of requests whose prefix was not cached.
	DelayedStarts    int     `json:"delayed_starts"`
	DelayedStartRate float64 `json:"delayed_start_rate"`
	// Replacements is the number of segments that were evicted.
	Replacements int `json:"replacements"`
}

// Bound is the byte hit ratio of a cache that always holds the objects that are
// most popular just then. Requests are independent, so a policy that cannot see
// them coming passes it only by luck.
type Bound struct {
	Load
	ByteHitRatio float64 `json:"byte_hit_ratio"`
}

// Outcome implements sim.Outcome.
type Outcome struct {
	Settings Settings `json:"settings"`
	Results  []Result `json:"results"`
	Bound    float64  `json:"bound"` // the highest of Bounds
	Bounds   []Bound  `json:"bounds"`
}

// Columns implements sim.Experiment.
func (s *Settings) Columns() []string { return sim.Columns[Result]() }

// Rows implements sim.Outcome.
func (o *Outcome) Rows() [][]string { return sim.Rows(o.Results) }

// Run implements sim.Experiment.
func (s *Settings) Run(ctx context.Context, env sim.Env) (sim.Outcome, error) {
	if s.MinSize > s.MaxSize {
		return nil, fmt.Errorf("min-size is %d, which is more than max-size, %d", s.MinSize, s.MaxSize)
	}
	loads := sim.Vary([]Load{{}}, s.Cache, func(l *Load, v int) { l.Cache = v })
	loads = sim.Vary(loads, s.Exponent, func(l *Load, v float64) { l.Exponent = v })
	loads = sim.Vary(loads, s.Shift, func(l *Load, v float64) { l.Shift = v })
	loads = sim.Vary(loads, s.Drift, func(l *Load, v int) { l.Drift = v })
	outcome := &Outcome{Settings: *s}
	var err error
	if outcome.Results, err = sim.Sweep(ctx, env, s.points(loads), s.simulate); err != nil {
		return nil, err
	}
	if outcome.Bounds, err = sim.Sweep(ctx, env, loads, s.bound); err != nil {
		return nil, err
	}
	for _, bound := range outcome.Bounds {
		outcome.Bound = max(outcome.Bound, bound.ByteHitRatio)
	}
	return outcome, nil
}

func (s *Settings) points(loads []Load) []Point {
	points := sim.Vary([]Point{{}}, s.Layout, func(p *Point, v Layout) { p.Layout = v })
	points = sim.Vary(points, s.Policy, func(p *Point, v Policy) { p.Policy = v })
	points = sim.Vary(points, s.Admission, func(p *Point, v Admission) { p.Admission = v })
	points = sim.Vary(points, s.CV1, func(p *Point, v float64) {
		if p.Admission != Plain {
			p.CV1 = v
		}
	})
	points = sim.Vary(points, s.CV2, func(p *Point, v float64) {
		if p.Admission == DAS2 {
			p.CV2 = max(v, p.CV1)
		}
	})
	points = sim.Vary(points, s.Segment, func(p *Point, v int) { p.Segment = v })
	return sim.Vary(points, loads, func(p *Point, v Load) { p.Load = v })
}

func (s *Settings) simulate(ctx context.Context, p Point) (Result, error) {
	cache, result := newCache(p, s.Prefix, s.PrefixShare), Result{Point: p}
	var err error
	result.ByteHitRatio, err = s.serve(ctx, p.Load, nil, func(o *object, now float64) int {
		units, started := cache.request(o, now)
		if !started {
			result.DelayedStarts++
		}
		return units
	})
	result.DelayedStartRate, result.Replacements = sim.Ratio(result.DelayedStarts, s.Requests), cache.replacements
	return result, err
}

func (s *Settings) bound(ctx context.Context, load Load) (Bound, error) {
	fill := func(ranked []*object) {
		free := load.Cache
		for _, o := range ranked {
			o.units = min(o.size, free)
			free -= o.units
		}
	}
	ratio, err := s.serve(ctx, load, fill, func(o *object, _ float64) int { return o.units })
	return Bound{load, ratio}, err
}

// serve makes the requests of a load, and returns the share of their units
// that request says were cached. If reranked is not nil, it is shown the
// objects, most popular first, whenever their ranks are new.
func (s *Settings) serve(ctx context.Context, load Load, reranked func([]*object), request func(o *object, now float64) int) (float64, error) {
	rng := workload.NewRand(s.Seed)
	objects := make([]*object, s.Objects)
	for i := range objects {
		objects[i] = &object{size: s.MinSize + rng.IntN(s.MaxSize-s.MinSize+1)}
	}
	popularity, ranking := workload.NewMandelbrot(s.Objects, load.Exponent, load.Shift), workload.NewRanking(s.Objects)
	ranked := slices.Clone(objects)
	var now float64
	var cached, requested int64
	for i := range s.Requests {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if i%s.DriftEvery == 0 {
			ranking.Drift(rng, load.Drift)
			for rank, number := range ranking {
				ranked[rank] = objects[number]
			}
			if reranked != nil {
				reranked(ranked)
			}
		}
		now += s.Interval * rng.ExpFloat64()
		o := ranked[popularity.Draw(rng)]
		cached += int64(request(o, now))
		requested += int64(o.size)
	}
	return sim.Ratio(cached, requested), nil
}
