// Package validatebench times the validator, with and without its cache, against
// go-ethereum's stateless execution of the same blocks.
package validatebench

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report/machine"
)

// Result is what a validator takes for a block.
type Result struct {
	Validator    string       `json:"validator"`
	Recovery     bool         `json:"recovery"` // whether it had to recover the senders
	HitRate      float64      `json:"hit_rate"` // 0 without a cache
	Ms           float64      `json:"ms"`
	Spread       bench.Spread `json:"spread_ms"`
	CPUMs        float64      `json:"cpu_ms"`
	CriticalMs   float64      `json:"critical_ms,omitempty"` // the longest chain of work that cores cannot share, if it ran side by side
	GasPerSecond float64      `json:"gas_per_second"`
	Allocated    float64      `json:"allocated_bytes"`
	Speedup      float64      `json:"speedup"` // over ExecuteStateless
}

// Outcome is the benchmark's figures. Times, gas and witness bytes are for one block.
// Where there is one figure for the cache, it is that of the first hit rate.
type Outcome struct {
	Workload     string       `json:"workload"`
	Machine      machine.Info `json:"machine"`
	Rounds       int          `json:"rounds"`
	Blocks       int          `json:"blocks"`
	FirstBlock   uint64       `json:"first_block"`
	LastBlock    uint64       `json:"last_block"`
	Transactions int          `json:"transactions"`
	Gas          uint64       `json:"gas"`
	HitRate      float64      `json:"hit_rate"`

	WitnessBytes          int `json:"witness_bytes"`
	StatelessWitnessBytes int `json:"stateless_witness_bytes"`

	// These are with the senders known.
	GethStatelessMs float64 `json:"geth_stateless_ms"`
	StatelessMs     float64 `json:"stateless_ms"`
	ShallowMs       float64 `json:"shallow_ms"`
	InTurnMs        float64 `json:"in_turn_ms,omitempty"` // only if the blocks have access lists
	EVMMs           float64 `json:"evm_ms"`

	// Sweep has a point for each modelled cache, by ascending hit rate. BreakEven
	// is the hit rate from which the cache saves time, if the sweep reaches it.
	Sweep     []Point  `json:"sweep,omitempty"`
	BreakEven *float64 `json:"break_even,omitempty"`

	Results []Result `json:"results"`
	Notes   []string `json:"notes,omitempty"` // on the input

	caveats []string
}

// Point is a block on a modelled cache, with the senders known.
type Point struct {
	HitRate      float64 `json:"hit_rate"`
	ShallowMs    float64 `json:"shallow_ms"`
	WitnessBytes int     `json:"witness_bytes"`
}

// Runs returns how often Run reports progress.
func (w *Workload) Runs(rounds int) int { return 2 * len(w.entrants()) * rounds }

func (w *Workload) meanGas() uint64 { return w.gas / uint64(len(w.jobs)) }

func (w *Workload) point(cache int, ms float64) Point {
	sum := w.caches[cache]
	return Point{float64(sum.hits) / float64(max(w.accesses, 1)), ms, sum.witnessBytes / len(w.jobs)}
}

// Run times each validator, with the senders known and with their recovery.
func Run(ctx context.Context, w *Workload, rounds int, progress func()) (*Outcome, error) {
	if len(w.jobs) == 0 {
		return nil, errors.New("there are no blocks to validate")
	}
	w.prover = nil // or every contender's collections would scan its caches
	o := &Outcome{
		Workload: w.name, Notes: w.notes, caveats: w.caveats, Machine: machine.This(), Rounds: rounds,
		Blocks: len(w.jobs), Transactions: w.transactions, Gas: w.meanGas(), StatelessWitnessBytes: w.fullBytes / len(w.jobs),
		FirstBlock: w.jobs[0].number, LastBlock: w.jobs[len(w.jobs)-1].number,
	}
	known, err := w.compare(ctx, false, rounds, progress)
	if err != nil {
		return nil, err
	}
	recovered, err := w.compare(ctx, true, rounds, progress)
	if err != nil {
		return nil, err
	}
	o.Results = slices.Concat(known, recovered)

	ms := make(map[entrant]float64)
	for i, e := range w.entrants() {
		ms[e] = known[i].Ms
	}
	o.GethStatelessMs, o.StatelessMs = ms[entrant{name: gethName}], ms[entrant{name: statelessName}]
	o.InTurnMs, o.EVMMs = ms[entrant{name: inTurnName}], ms[entrant{name: floorName}]
	first := w.point(0, ms[entrant{name: shallowName}])
	o.HitRate, o.ShallowMs, o.WitnessBytes = first.HitRate, first.ShallowMs, first.WitnessBytes
	for i := range w.hitRates {
		o.Sweep = append(o.Sweep, w.point(i, ms[entrant{shallowName, i}]))
	}
	slices.SortFunc(o.Sweep, func(a, b Point) int { return cmp.Compare(a.HitRate, b.HitRate) })
	o.BreakEven = breakEven(o.Sweep, o.StatelessMs)
	return o, nil
}

// compare returns a result for each entrant, in their order.
func (w *Workload) compare(ctx context.Context, recovery bool, rounds int, progress func()) ([]Result, error) {
	var trials []*trial
	var contenders []bench.Contender
	for _, e := range w.entrants() {
		t := w.trial(e, recovery)
		trials, contenders = append(trials, t), append(contenders, t.contender())
	}
	timings, err := bench.Compare(ctx, rounds, progress, contenders...)
	if err != nil {
		return nil, err
	}
	geth := timings[slices.Index(w.entrants(), entrant{name: gethName})]
	results := make([]Result, len(trials))
	for i, t := range trials {
		results[i] = t.result(timings[i], geth)
	}
	return results, nil
}

func (t *trial) result(own, geth bench.Result) Result {
	r := Result{
		Validator: t.name, Recovery: t.recovery,
		Ms: 1000 * own.Wall.Median, Spread: own.Wall.Scale(1000), CPUMs: 1000 * own.CPU.Median,
		CriticalMs: t.criticalMs(), GasPerSecond: float64(t.workload.meanGas()) / own.Wall.Median,
		Allocated: own.Bytes, Speedup: geth.Wall.Median / own.Wall.Median,
	}
	if t.hasCache() {
		r.HitRate = t.workload.point(t.cache, r.Ms).HitRate
	}
	return r
}

// breakEven returns the hit rate from which every point of a sweep is at most a
// time. Between two points it interpolates.
func breakEven(sweep []Point, ms float64) *float64 {
	first := len(sweep)
	for first > 0 && sweep[first-1].ShallowMs <= ms {
		first--
	}
	switch first {
	case len(sweep):
		return nil
	case 0:
		return new(sweep[0].HitRate)
	}
	over, under := sweep[first-1], sweep[first]
	return new(over.HitRate + (under.HitRate-over.HitRate)*(over.ShallowMs-ms)/(over.ShallowMs-under.ShallowMs))
}
