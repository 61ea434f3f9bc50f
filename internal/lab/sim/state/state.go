// Package state plays a trace of state accesses, one at a time, against
// eviction and prefetch policies. Prefetching and its model of time follow
// Georgios Perogamvros's study (Athens, 2025).
package state

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/report"
)

// Result is what a point achieved on a device.
type Result struct {
	Point
	Device Device `json:"device"`
	Knows  string `json:"knows"`
	Counts
	HitRate       float64 `json:"hit_rate"`
	ParentHitRate float64 `json:"parent_hit_rate"`
	// Coverage is the share of prefetched keys that were used, and Waste the
	// rest. Both are 0 if nothing was prefetched.
	Coverage float64 `json:"coverage"`
	Waste    float64 `json:"waste"`
	// Speedup is the modelled time without prefetching over the time with it.
	Speedup float64 `json:"speedup"`
}

// Outcome implements sim.Outcome.
type Outcome struct {
	Settings Settings `json:"settings"`
	Input    Input    `json:"input"`
	// Warmup is the number of blocks left out of the results: those that the
	// settings ask for, or those that the profile was made from.
	Warmup  int      `json:"warmup"`
	Results []Result `json:"results"`
}

// Columns implements sim.Experiment.
func (s *Settings) Columns() []string { return sim.Columns[Result]() }

// Rows implements sim.Outcome.
func (o *Outcome) Rows() [][]string { return sim.Rows(o.Results) }

// Run implements sim.Experiment.
func (s *Settings) Run(ctx context.Context, env sim.Env) (sim.Outcome, error) {
	if err := s.resolve(); err != nil {
		return nil, err
	}
	points := s.points()
	// A speed-up needs the run without prefetching, asked for or not.
	runs := sim.Vary(points, []bool{true, false}, func(p *Point, isBaseline bool) { setIf(isBaseline, p, p.baseline()) })
	if err := sim.CheckSize(runs); err != nil {
		return nil, err
	}
	lab, input, err := s.prepare(ctx, env)
	if err != nil {
		return nil, err
	}
	counts, err := sim.Sweep(ctx, env, runs, lab.simulate)
	if err != nil {
		return nil, err
	}
	measured := make(map[Point]Counts, len(runs))
	for i, p := range runs {
		measured[p] = counts[i]
	}
	outcome := &Outcome{Settings: *s, Input: input, Warmup: lab.warmup}
	for _, p := range points {
		for _, device := range s.Device {
			outcome.Results = append(outcome.Results, s.result(p, device, measured[p], measured[p.baseline()]))
		}
	}
	return outcome, nil
}

func (s *Settings) result(p Point, device Device, c, baseline Counts) Result {
	return Result{
		Point: p, Device: device, Knows: p.knows(), Counts: c,
		HitRate:       sim.Ratio(c.Hits, c.Accesses),
		ParentHitRate: sim.Ratio(c.ParentHits, c.BlockAccesses),
		Coverage:      sim.Ratio(c.Used, c.Prefetched),
		Waste:         sim.Ratio(c.Prefetched-c.Used, c.Prefetched),
		Speedup:       speedup(s.seconds(baseline, device), s.seconds(c, device)),
	}
}

// speedup is 0, for "no figure", if the model says that only one took time.
func speedup(before, after float64) float64 {
	if before == after {
		return 1
	}
	return sim.Ratio(before, after)
}

func (s *Settings) prepare(ctx context.Context, env sim.Env) (*lab, Input, error) {
	var profile Profile
	if s.Profile != "" {
		var err error
		if profile, err = readProfile(s.Profile); err != nil {
			return nil, Input{}, err
		}
	}
	log, input, err := s.read(ctx, env)
	if err != nil {
		return nil, input, err
	}
	hot, warmup := profile.number(log), s.Warmup
	if s.Profile == "" && slices.ContainsFunc(s.Prefetch, Prefetch.usesProfile) {
		training := int(s.Train * float64(log.blocks()))
		if training == 0 {
			return nil, input, errors.New("no block is left to make a profile from: give more blocks, a higher share to train on, or a profile")
		}
		hot, warmup = log.hotSlots(log.uses(training)), max(warmup, training)
	}
	if warmup >= log.blocks() {
		return nil, input, fmt.Errorf("warm-up and training take %s and the input has %s: none is left to score",
			report.CountOf(warmup, "block"), report.Count(log.blocks()))
	}
	log.numbers = nil // the largest part of it, which no run needs
	return newLab(log, hot, warmup), input, nil
}
