// Package blocks simulates a node that serves whole blocks from a blockcache,
// on the workload of Ioannis Ntzios's study (Volos, 2019).
package blocks

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/blockcache"
)

// Settings describe a sweep. Options says what each means.
type Settings struct {
	Policy     []blockcache.Policy `json:"policy"`
	Cache      []int               `json:"cache"`
	Lambda     []float64           `json:"lambda"`
	Threshold  []int               `json:"threshold"`
	Exponent   []float64           `json:"exponent"`
	Blocks     int                 `json:"blocks"`
	Requests   int                 `json:"requests"`
	Difficulty int                 `json:"difficulty"`
	Runs       int                 `json:"runs"`
	Seed       uint64              `json:"seed"`
}

// Default returns the study's settings.
func Default() *Settings {
	cache := blockcache.DefaultSettings()
	return &Settings{
		Policy: blockcache.Policies(), Cache: []int{20, 50, 100, 150, 200},
		Lambda: []float64{cache.WarmUp}, Threshold: []int{cache.Threshold}, Exponent: []float64{1.1},
		Blocks: 1000, Requests: 1000, Difficulty: 100, Runs: 100, Seed: 1,
	}
}

// Options implements sim.Experiment.
func (s *Settings) Options() []sim.Option {
	return []sim.Option{
		sim.Names("policy", &s.Policy, blockcache.Policies(), "evict by each policy in `LIST`"),
		sim.List("cache", &s.Cache, sim.Int(0, 1e9), "give the cache each number of slots in `LIST`"),
		sim.List("lambda", &s.Lambda, sim.Float(0.001, 1), "give the warm-up segment each share of the slots in `LIST`"),
		sim.List("threshold", &s.Threshold, sim.Int(1, 1e9), "promote a block when its requests pass each count in `LIST`"),
		sim.List("exponent", &s.Exponent, sim.Float(0, 100), "draw requests with each Zipf exponent in `LIST`"),
		sim.One("blocks", &s.Blocks, sim.Int(1, 1e7), "draw requests from `N` blocks"),
		sim.One("requests", &s.Requests, sim.Int(1, 1e9), "make `N` requests in a run"),
		sim.One("difficulty", &s.Difficulty, sim.Int(0, 1e9), "draw difficulties from 1 to `N`; 0 is a chain after the merge"),
		sim.One("runs", &s.Runs, sim.Int(1, 1e6), "average `N` runs, each with its own blocks and requests"),
		sim.Seed(&s.Seed),
	}
}

// Point is one combination of the swept settings.
type Point struct {
	Policy    blockcache.Policy `json:"policy"`
	Cache     int               `json:"cache"`
	Lambda    float64           `json:"lambda"`
	Threshold int               `json:"threshold"`
	Exponent  float64           `json:"exponent"`
}

// Result is the mean of a point's runs.
type Result struct {
	Point
	HitRate float64 `json:"hit_rate"`
	// Deviation is the standard deviation of a single run's hit rate.
	Deviation float64 `json:"deviation"`

	ceiling float64
}

// Bound is the hit rate of a cache that never evicts, and so misses only the
// first request for each block.
type Bound struct {
	Exponent float64 `json:"exponent"`
	HitRate  float64 `json:"hit_rate"`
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
	points := sim.Vary([]Point{{}}, s.Policy, func(p *Point, v blockcache.Policy) { p.Policy = v })
	points = sim.Vary(points, s.Exponent, func(p *Point, v float64) { p.Exponent = v })
	points = sim.Vary(points, s.Cache, func(p *Point, v int) { p.Cache = v })
	points = sim.Vary(points, s.Lambda, func(p *Point, v float64) { p.Lambda = v })
	points = sim.Vary(points, s.Threshold, func(p *Point, v int) { p.Threshold = v })
	results, err := sim.Sweep(ctx, env, points, s.simulate)
	if err != nil {
		return nil, err
	}
	outcome := &Outcome{Settings: *s, Results: results}
	seen := make(map[float64]bool)
	for _, r := range results {
		if !seen[r.Exponent] {
			seen[r.Exponent] = true
			outcome.Bounds = append(outcome.Bounds, Bound{r.Exponent, r.ceiling})
			outcome.Bound = max(outcome.Bound, r.ceiling)
		}
	}
	return outcome, nil
}

// simulate gives every point with the same exponent the same requests.
func (s *Settings) simulate(ctx context.Context, p Point) (Result, error) {
	rng, popularity := workload.NewRand(s.Seed), workload.NewZipf(s.Blocks, p.Exponent)
	var sum, squares, ceilings float64
	for range s.Runs {
		cache, err := blockcache.New[int, struct{}](blockcache.Settings{Policy: p.Policy, Slots: p.Cache, WarmUp: p.Lambda, Threshold: p.Threshold})
		if err != nil {
			return Result{}, err
		}
		requested := make(map[int]blockcache.Traits)
		for i := range s.Requests {
			if i%4096 == 0 && ctx.Err() != nil {
				return Result{}, ctx.Err()
			}
			block := popularity.Draw(rng)
			if _, hit := cache.Get(block); hit {
				continue
			}
			traits, known := requested[block]
			if !known {
				traits = s.drawTraits(rng)
				requested[block] = traits
			}
			cache.Add(block, struct{}{}, traits)
		}
		rate := cache.Stats().HitRate()
		sum, squares = sum+rate, squares+rate*rate
		ceilings += sim.Ratio(s.Requests-len(requested), s.Requests)
	}
	runs := float64(s.Runs)
	variance := sim.Ratio(max(0, squares-sum*sum/runs), runs-1)
	return Result{p, sum / runs, math.Sqrt(variance), ceilings / runs}, nil
}

func (s *Settings) drawTraits(rng *rand.Rand) blockcache.Traits {
	return blockcache.Traits{
		Size:         900_000 + rng.IntN(600_001),
		Transactions: 800 + rng.IntN(401),
		Difficulty:   math.Ceil(rng.Float64() * float64(s.Difficulty)),
	}
}
