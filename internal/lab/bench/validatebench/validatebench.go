// Package validatebench times the validator, with and without its cache, against
// go-ethereum's stateless execution of the same blocks.
package validatebench

import (
	"context"
	"errors"

	"github.com/shallownode/shallownode/internal/lab/bench"
)

// Result is what a validator takes for a block.
type Result struct {
	Validator string       `json:"validator"`
	Recovery  bool         `json:"recovery"` // whether it had to recover the senders
	Ms        float64      `json:"ms"`
	Spread    bench.Spread `json:"spread_ms"`
	CPUMs     float64      `json:"cpu_ms"`
	Allocated float64      `json:"allocated_bytes"`
	Speedup   float64      `json:"speedup"` // over ExecuteStateless
}

// Outcome is the benchmark's figures. Times and witness bytes are for one block.
type Outcome struct {
	Workload     string        `json:"workload"`
	Machine      bench.Machine `json:"machine"`
	Rounds       int           `json:"rounds"`
	Blocks       int           `json:"blocks"`
	Transactions int           `json:"transactions"`
	HitRate      float64       `json:"hit_rate"`

	WitnessBytes          int `json:"witness_bytes"`
	StatelessWitnessBytes int `json:"stateless_witness_bytes"`

	// These are with the senders known.
	GethStatelessMs float64 `json:"geth_stateless_ms"`
	StatelessMs     float64 `json:"stateless_ms"`
	ShallowMs       float64 `json:"shallow_ms"`
	EVMMs           float64 `json:"evm_ms"`

	Results []Result `json:"results"`
	Notes   []string `json:"notes,omitempty"` // on the input
}

// Runs returns how often Run reports progress.
func Runs(rounds int) int { return 2 * len(validators) * rounds }

// Run times each validator, with the senders known and with their recovery.
func Run(ctx context.Context, w *Workload, rounds int, progress func()) (*Outcome, error) {
	if len(w.jobs) == 0 {
		return nil, errors.New("there are no blocks to validate")
	}
	w.prover = nil // or every contender's collections would scan its caches
	o := &Outcome{
		Workload: w.name, Notes: w.notes, Machine: bench.ThisMachine(), Rounds: rounds,
		Blocks: len(w.jobs), Transactions: w.transactions, HitRate: float64(w.hits) / float64(max(w.accesses, 1)),
		WitnessBytes: w.strippedBytes / len(w.jobs), StatelessWitnessBytes: w.fullBytes / len(w.jobs),
	}
	for _, recovery := range []bool{false, true} {
		var contenders []bench.Contender
		for _, name := range validators {
			contenders = append(contenders, w.contender(name, recovery))
		}
		timings, err := bench.Compare(ctx, rounds, progress, contenders...)
		if err != nil {
			return nil, err
		}
		for _, t := range timings {
			o.Results = append(o.Results, Result{
				Validator: t.Name, Recovery: recovery,
				Ms: 1000 * t.Wall.Median, Spread: t.Wall.Scale(1000), CPUMs: 1000 * t.CPU.Median,
				Allocated: t.Bytes, Speedup: timings[0].Wall.Median / t.Wall.Median,
			})
		}
	}
	o.GethStatelessMs, o.StatelessMs, o.ShallowMs, o.EVMMs = o.Results[0].Ms, o.Results[1].Ms, o.Results[2].Ms, o.Results[3].Ms
	return o, nil
}
