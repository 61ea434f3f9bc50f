// Package lrubench times the persistent LRUs on the forking workload of
// Tsun-Che Tsai's study of shallow state (National Taiwan University, 2020),
// against go-ethereum's LRU, which keeps no versions and so is the floor.
package lrubench

import (
	"context"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/persistent"
)

// Ephemeral names the floor among the results.
const Ephemeral = "ephemeral"

// Limits on the settings.
const (
	MaxCache   = 4_000_000
	MaxBlocks  = 100_000
	MinHitRate = 0.01
)

// Point is one workload.
type Point struct {
	Cache    int     `json:"cache"`
	HitRate  float64 `json:"hit_rate"`
	PutShare float64 `json:"put_share"`
}

// StudyPoint is the point that the study's sweeps have in common.
var StudyPoint = Point{Cache: 30_000, HitRate: 1, PutShare: 0.5}

// StudyBlocks is the length of the study's runs.
const StudyBlocks = 1000

// Sweep returns the points of the study's three sweeps, each once.
func Sweep() (points []Point) {
	s := StudyPoint
	for _, cache := range []int{1000, 10_000, s.Cache, 100_000, 1_000_000} {
		points = append(points, Point{cache, s.HitRate, s.PutShare})
	}
	for _, hitRate := range []float64{0.25, 0.5, 0.75} {
		points = append(points, Point{s.Cache, hitRate, s.PutShare})
	}
	for _, putShare := range []float64{0, 0.25, 0.75, 1} {
		points = append(points, Point{s.Cache, s.HitRate, putShare})
	}
	return points
}

// Settings says what to run.
type Settings struct {
	Points         []Point
	Blocks, Rounds int
	SmallKeys      bool // integers for keys and values, instead of the state cache's types

	// TimeLimit, unless zero, ends a run early. Without one, copying a large cache
	// for each block takes minutes and many gigabytes.
	TimeLimit time.Duration
}

// Runs returns how many times Run will report progress.
func (s Settings) Runs() int { return len(s.Points) * s.Rounds * (1 + len(persistent.Structures())) }

func (s Settings) check() error {
	if s.Blocks < 1 || s.Blocks > MaxBlocks {
		return fmt.Errorf("blocks must be between 1 and %d, not %d", MaxBlocks, s.Blocks)
	}
	if s.TimeLimit < 0 {
		return fmt.Errorf("the time limit must not be negative, as %s is", s.TimeLimit)
	}
	for _, p := range s.Points {
		switch {
		case p.Cache < 1 || p.Cache > MaxCache:
			return fmt.Errorf("the cache must hold between 1 and %d entries, not %d", MaxCache, p.Cache)
		case !(p.HitRate >= MinHitRate && p.HitRate <= 1):
			return fmt.Errorf("the hit rate must be between %v and 1, not %v", MinHitRate, p.HitRate)
		case !(p.PutShare >= 0 && p.PutShare <= 1):
			return fmt.Errorf("the share of puts must be between 0 and 1, not %v", p.PutShare)
		}
	}
	return nil
}

// Outcome is all the figures of a benchmark.
type Outcome struct {
	Machine         machine.Info `json:"machine"`
	Blocks          int          `json:"blocks"`
	BlocksPerHeight float64      `json:"blocks_per_height"`
	OpsPerBlock     int          `json:"operations_per_block"`
	KeyBytes        int          `json:"key_bytes"`
	Retain          int          `json:"retain"`
	Rounds          int          `json:"rounds"`
	Results         []Result     `json:"results"`
}

// Result is one structure at one point. Figures are medians of the rounds.
type Result struct {
	Structure string `json:"structure"`
	Point
	Blocks int `json:"blocks"` // fewer than asked for if the time limit ended the runs

	MsPerBlock     float64 `json:"ms_per_block"`
	MinMsPerBlock  float64 `json:"min_ms_per_block"`
	MaxMsPerBlock  float64 `json:"max_ms_per_block"`
	CPUMsPerBlock  float64 `json:"cpu_ms_per_block"`
	TimesEphemeral float64 `json:"times_ephemeral"`

	AllocatedBytesPerBlock int64 `json:"allocated_bytes_per_block"`
	RetainedBytes          int64 `json:"retained_bytes"` // of all retained versions together
	Collections            int   `json:"collections"`
}

// Run times every structure at every point. It fails if any two disagree.
func Run(ctx context.Context, s Settings, progress func()) (*Outcome, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	o := &Outcome{Machine: machine.This(), Blocks: s.Blocks, OpsPerBlock: opsPerBlock, Retain: retainBlocks, Rounds: s.Rounds}
	for _, p := range s.Points {
		tree := newForkTree(p, s.Blocks)
		o.BlocksPerHeight = float64(s.Blocks) / float64(tree.height())
		var contenders []bench.Contender
		if s.SmallKeys {
			o.KeyBytes, contenders = binary.Size(word(0)), newTrial(wordShape, p, tree, s.TimeLimit).contenders()
		} else {
			o.KeyBytes, contenders = binary.Size(stateKey{}), newTrial(stateShape, p, tree, s.TimeLimit).contenders()
		}
		results, err := bench.Compare(ctx, s.Rounds, progress, contenders...)
		if err != nil {
			return nil, err
		}
		for _, r := range results {
			ms := r.Wall.Scale(1000)
			o.Results = append(o.Results, Result{
				Structure: r.Name, Point: p, Blocks: r.Units,
				MsPerBlock: ms.Median, MinMsPerBlock: ms.Min, MaxMsPerBlock: ms.Max,
				CPUMsPerBlock:          1000 * r.CPU.Median,
				TimesEphemeral:         r.Wall.Median / results[0].Wall.Median,
				AllocatedBytesPerBlock: int64(r.Bytes), RetainedBytes: max(r.Retained, 0), Collections: r.Collections,
			})
		}
	}
	return o, nil
}
