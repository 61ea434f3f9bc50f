// Package bench times contenders against each other within one run.
//
// Contenders take turns, so that a machine's moods fall on all alike, and each
// figure is the median of the rounds. Garbage is charged to whoever made it: a
// run starts on a collected heap, pays for the collections during it, and pays
// for the next one in proportion to how near it brought it.
//
// Time and memory are the whole process's, so nothing else should be running in it.
package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/shallownode/shallownode/internal/report/machine"
)

// Contender is one way of doing the work.
type Contender struct {
	Name string

	// Setup prepares each run. It is not timed, and may be nil.
	Setup func() error

	// Run is timed. It returns how many units of work it did, such as blocks.
	// It should take some milliseconds at least.
	Run func(context.Context) (units int, err error)

	// Finish follows each run, to check it and let go of its memory. It is not
	// timed, and may be nil. Answers that are not empty must be the same for all
	// contenders of a round.
	Finish func() (answer string, err error)
}

// Result is what a contender cost for each unit of work, garbage collection
// included.
type Result struct {
	Name string
	Wall Spread // seconds by the clock
	CPU  Spread // seconds of all cores together; steadier than Wall on a busy machine

	Bytes, Allocations float64

	// These are for a whole run, not for a unit.
	Units       int
	Collections int
	Retained    int64 // growth of the live heap, from before Setup to before Finish
}

// Compare runs each contender once a round, and returns their results in the
// order given. It calls progress, if not nil, after every run.
func Compare(ctx context.Context, rounds int, progress func(), contenders ...Contender) ([]Result, error) {
	if rounds < 1 {
		return nil, errors.New("a benchmark needs at least one round")
	}
	samples := make([][]sample, len(contenders))
	for round := range rounds {
		var first struct{ name, answer string }
		for turn := range contenders {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			// Nobody always runs first, or last.
			i := (turn + round) % len(contenders)
			c := contenders[i]
			s, err := c.measure(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", c.Name, err)
			}
			if first.answer == "" {
				first.name, first.answer = c.Name, s.answer
			} else if s.answer != "" && s.answer != first.answer {
				return nil, fmt.Errorf("%s answered %s, but %s answered %s", c.Name, s.answer, first.name, first.answer)
			}
			samples[i] = append(samples[i], s)
			if progress != nil {
				progress()
			}
		}
	}
	results := make([]Result, len(contenders))
	for i, c := range contenders {
		results[i] = summarise(c.Name, samples[i])
	}
	return results, nil
}

// A sample is one run.
type sample struct {
	wall, cpu          float64
	bytes, allocations float64
	units, collections int
	retained           int64
	answer             string
}

func (c Contender) measure(ctx context.Context) (s sample, err error) {
	base := machine.LiveHeap()
	if c.Setup != nil {
		if err := c.Setup(); err != nil {
			return s, err
		}
		runtime.GC()
	}

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	s.wall, s.cpu = timed(func() { s.units, err = c.Run(ctx) })
	if err != nil {
		return s, err
	}
	if s.units < 1 {
		return s, errors.New("did no work")
	}
	runtime.ReadMemStats(&after)
	s.bytes, s.allocations = float64(after.TotalAlloc-before.TotalAlloc), float64(after.Mallocs-before.Mallocs)
	s.collections = int(after.NumGC - before.NumGC)

	marked := float64(machine.MarkedHeap())
	owed := min(max((float64(after.HeapAlloc)-marked)/max(float64(after.NextGC)-marked, 1), 0), 1)
	wall, cpu := timed(runtime.GC)
	s.wall, s.cpu = s.wall+owed*wall, s.cpu+owed*cpu
	s.retained = machine.MarkedHeap() - base

	if c.Finish != nil {
		s.answer, err = c.Finish()
	}
	return s, err
}

func timed(f func()) (wall, cpu float64) {
	startCPU, start := machine.CPUTime(), time.Now()
	f()
	return time.Since(start).Seconds(), (machine.CPUTime() - startCPU).Seconds()
}

func summarise(name string, samples []sample) Result {
	spread := func(figure func(sample) float64) Spread {
		values := make([]float64, len(samples))
		for i, s := range samples {
			values[i] = figure(s)
		}
		return SpreadOf(values)
	}
	return Result{
		Name:        name,
		Wall:        spread(func(s sample) float64 { return s.wall / float64(s.units) }),
		CPU:         spread(func(s sample) float64 { return s.cpu / float64(s.units) }),
		Bytes:       spread(func(s sample) float64 { return s.bytes / float64(s.units) }).Median,
		Allocations: spread(func(s sample) float64 { return s.allocations / float64(s.units) }).Median,
		Units:       int(spread(func(s sample) float64 { return float64(s.units) }).Median),
		Collections: int(spread(func(s sample) float64 { return float64(s.collections) }).Median),
		Retained:    int64(spread(func(s sample) float64 { return float64(s.retained) }).Median),
	}
}
