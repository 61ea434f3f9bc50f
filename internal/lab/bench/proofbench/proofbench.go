// Package proofbench weighs a cache hit against verifying a proof.
package proofbench

import (
	"context"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report/machine"
)

// Settings size the benchmark.
type Settings struct {
	StateAccounts uint64 `json:"state_accounts"`
	Accounts      int    `json:"accounts"` // in a batch
	Cache         int    `json:"cache"`
	Rounds        int    `json:"rounds"`
}

const maxCache = 1_000_000

func (s Settings) check() error {
	switch {
	case s.Accounts < 1 || s.Accounts > s.Cache:
		return fmt.Errorf("--accounts: %d is not between 1 and the cache's %d entries", s.Accounts, s.Cache)
	case s.Cache > maxCache:
		return fmt.Errorf("--cache: %d is over the limit of %d", s.Cache, maxCache)
	case s.StateAccounts < 2*uint64(s.Cache):
		return fmt.Errorf("--state-accounts: %d is less than twice the cache's %d entries", s.StateAccounts, s.Cache)
	}
	return nil
}

// Runs returns how often Run reports progress.
func (s Settings) Runs() int { return (5 + 4) * s.Rounds }

// The methods, in the order of the results.
const (
	hit      = "hit"
	geth     = "geth"
	cold     = "cold"
	warmMiss = "warm_miss"
	gethTrie = "geth_trie" // for reads alone, after the writes: geth's writes are on its trie anyway
)

// Result is the cost of one batch of accounts.
type Result struct {
	Operation    string       `json:"operation"` // read or write
	Method       string       `json:"method"`
	Ms           float64      `json:"ms"`
	Spread       bench.Spread `json:"spread_ms"`
	CPUMs        float64      `json:"cpu_ms"`
	WitnessBytes int          `json:"witness_bytes"`
	Speedup      float64      `json:"speedup"` // over geth
}

// BreakEven is the hit rate above which a cache costs less than none.
type BreakEven struct {
	Operation string `json:"operation"`
	// Time is nil if even a hit costs more than a cold proof.
	Time *float64 `json:"time"`
}

// Outcome is the benchmark's figures.
type Outcome struct {
	Settings
	Machine   machine.Info `json:"machine"`
	Results   []Result     `json:"results"`
	BreakEven []BreakEven  `json:"break_even"`
}

// Run builds the state and times every method, for reads and for writes.
func Run(ctx context.Context, settings Settings, progress func()) (*Outcome, error) {
	if err := settings.check(); err != nil {
		return nil, err
	}
	w, err := newWorkload(ctx, settings)
	if err != nil {
		return nil, err
	}
	o := &Outcome{Settings: settings, Machine: machine.This()}
	for _, operation := range []string{"read", "write"} {
		methods, err := w.methods(operation == "write")
		if err != nil {
			return nil, err
		}
		contenders := make([]bench.Contender, len(methods))
		for i, m := range methods {
			contenders[i] = m.contender()
		}
		timings, err := bench.Compare(ctx, settings.Rounds, progress, contenders...)
		if err != nil {
			return nil, err
		}
		o.add(operation, methods, timings)
	}
	trie := slices.IndexFunc(o.Results, func(r Result) bool { return r.Method == gethTrie })
	row := o.Results[trie]
	o.Results = append(slices.Delete(o.Results, trie, trie+1), row)
	return o, nil
}

func (o *Outcome) add(operation string, methods []method, timings []bench.Result) {
	seconds := make(map[string]float64)
	for _, t := range timings {
		seconds[t.Name] = t.Wall.Median
	}
	for i, t := range timings {
		o.Results = append(o.Results, Result{
			Operation: operation, Method: t.Name,
			Ms: 1000 * t.Wall.Median, Spread: t.Wall.Scale(1000), CPUMs: 1000 * t.CPU.Median,
			WitnessBytes: methods[i].witnessBytes(), Speedup: seconds[geth] / t.Wall.Median,
		})
	}
	o.BreakEven = append(o.BreakEven, BreakEven{operation, breakEven(seconds[hit], seconds[warmMiss], seconds[cold])})
}

// breakEven solves rate × hit + (1 − rate) × miss = cold.
func breakEven(hit, miss, cold float64) *float64 {
	switch {
	case miss <= cold:
		return new(0.0)
	case hit > cold:
		return nil
	}
	return new((miss - cold) / (miss - hit))
}
