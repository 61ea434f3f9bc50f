// Package keccakbench times the batch Keccak kernels against go-ethereum's
// scalar code, on inputs of the lengths that validation hashes.
package keccakbench

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/report/machine"
)

// A batchKind is a batch to hash, and how often a run hashes it.
type batchKind struct {
	name           string
	count, repeats int
	length         func(*rand.Rand) int
}

var batchKinds = []batchKind{
	{"nodes", 10_000, 4, nodeLength},
	{"few_nodes", 16, 2500, nodeLength},
	{"keys", 1000, 100, func(r *rand.Rand) int { return []int{common.AddressLength, common.HashLength}[r.IntN(2)] }},
	{"code", 200, 6, func(r *rand.Rand) int { return 1 + r.IntN(24_576) }},
}

// nodeLength draws from the lengths of trie nodes, of which full branches are the longest.
func nodeLength(r *rand.Rand) int {
	const fullBranch = 532
	if r.IntN(2) == 0 {
		return fullBranch
	}
	return common.HashLength + r.IntN(fullBranch-common.HashLength)
}

// Outcome is all the figures of a benchmark.
type Outcome struct {
	Machine machine.Info `json:"machine"`
	Rounds  int          `json:"rounds"`
	Results []Result     `json:"results"`
}

// Result is one kernel on one batch. Figures are medians of the rounds.
type Result struct {
	Batch  string `json:"batch"`
	Inputs int    `json:"inputs"`
	Kernel string `json:"kernel"` // "geth" is go-ethereum, and "auto" what the validator uses, on all cores
	Lanes  int    `json:"lanes"`

	NsPerHash    float64 `json:"ns_per_hash"`
	MinNsPerHash float64 `json:"min_ns_per_hash"`
	MaxNsPerHash float64 `json:"max_ns_per_hash"`
	CPUNsPerHash float64 `json:"cpu_ns_per_hash"`
	MBPerSecond  float64 `json:"mb_per_second"`
	Speedup      float64 `json:"speedup"` // over go-ethereum
}

type hasher struct {
	name   string
	lanes  int
	sumAll func([]common.Hash, [][]byte)
}

func hashers() []hasher {
	// One state for all inputs, as go-ethereum's trie has it, is its fastest way.
	state := crypto.NewKeccakState()
	all := []hasher{{"geth", 1, func(sums []common.Hash, inputs [][]byte) {
		for i, input := range inputs {
			state.Reset()
			state.Write(input)
			_, _ = state.Read(sums[i][:]) // a sponge never fails
		}
	}}}
	for _, k := range keccak.Kernels() {
		all = append(all, hasher{k.String(), k.Lanes(), k.SumAll})
	}
	return append(all, hasher{"auto", all[len(all)-1].lanes, keccak.SumAll})
}

// Runs returns how many times Run will report progress.
func Runs(rounds int) int { return rounds * len(batchKinds) * len(hashers()) }

// Run times every kernel that this processor has. It fails if any two disagree.
func Run(ctx context.Context, rounds int, progress func()) (*Outcome, error) {
	o := &Outcome{Machine: machine.This(), Rounds: rounds}
	hashers := hashers()
	for _, kind := range batchKinds {
		inputs, size := kind.inputs()
		var contenders []bench.Contender
		for _, h := range hashers {
			contenders = append(contenders, h.contender(inputs, kind.repeats))
		}
		results, err := bench.Compare(ctx, rounds, progress, contenders...)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", kind.name, err)
		}
		for i, r := range results {
			ns := r.Wall.Scale(1e9)
			o.Results = append(o.Results, Result{
				Batch: kind.name, Inputs: kind.count, Kernel: r.Name, Lanes: hashers[i].lanes,
				NsPerHash: ns.Median, MinNsPerHash: ns.Min, MaxNsPerHash: ns.Max, CPUNsPerHash: 1e9 * r.CPU.Median,
				MBPerSecond: float64(size) / float64(kind.count) / r.Wall.Median / 1e6,
				Speedup:     results[0].Wall.Median / r.Wall.Median,
			})
		}
	}
	return o, nil
}

func (k batchKind) inputs() (inputs [][]byte, size int) {
	rng, content := workload.NewRand(1), rand.NewChaCha8([32]byte{})
	for range k.count {
		input := make([]byte, k.length(rng))
		_, _ = content.Read(input) // never fails
		inputs, size = append(inputs, input), size+len(input)
	}
	return inputs, size
}

func (h hasher) contender(inputs [][]byte, repeats int) bench.Contender {
	sums := make([]common.Hash, len(inputs))
	return bench.Contender{
		Name: h.name,
		Run: func(context.Context) (int, error) {
			for range repeats {
				h.sumAll(sums, inputs)
			}
			return repeats * len(inputs), nil
		},
		Finish: func() (string, error) {
			digest := crypto.NewKeccakState()
			for i := range sums {
				digest.Write(sums[i][:])
			}
			clear(sums)
			return fmt.Sprintf("%x", digest.Sum(nil)), nil
		},
	}
}
