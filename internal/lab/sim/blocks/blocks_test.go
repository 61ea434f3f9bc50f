package blocks

import (
	"math"
	"testing"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/node/blockcache"
)

func run(t *testing.T, s *Settings) *Outcome {
	t.Helper()
	outcome, err := s.Run(t.Context(), sim.Env{})
	if err != nil {
		t.Fatal(err)
	}
	return outcome.(*Outcome)
}

func TestTheBoundIsWhatColdMissesLeave(t *testing.T) {
	var weights, distinct float64
	for rank := 1.0; rank <= 1000; rank++ {
		weights += math.Pow(rank, -1.1)
	}
	for rank := 1.0; rank <= 1000; rank++ {
		distinct += 1 - math.Pow(1-math.Pow(rank, -1.1)/weights, 1000)
	}
	s := Default()
	s.Cache = []int{0, 200, 2000}
	o := run(t, s)
	if want := 1 - distinct/1000; math.Abs(o.Bound-want) > 0.004 {
		t.Errorf("the bound is %v, want about %v", o.Bound, want)
	}
	for _, r := range o.Results {
		isRight := map[int]bool{0: r.HitRate == 0, 200: r.HitRate > 0.6 && r.HitRate < o.Bound, 2000: r.HitRate == o.Bound}
		if !isRight[r.Cache] {
			t.Errorf("%+v, with a bound of %v", r, o.Bound)
		}
	}
}

func TestWithoutDifficultyMDSIsIOS(t *testing.T) {
	s := Default()
	s.Policy, s.Cache, s.Runs = []blockcache.Policy{blockcache.MDS, blockcache.IOS}, []int{50}, 5
	for _, s.Difficulty = range []int{0, 100} {
		if r := run(t, s).Results; (r[0].HitRate == r[1].HitRate) != (s.Difficulty == 0) {
			t.Errorf("difficulty %d: %+v", s.Difficulty, r)
		}
	}
}
