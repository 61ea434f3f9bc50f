package workload

import (
	"math"
	"slices"
	"testing"
)

func TestDrawsFollowTheWeights(t *testing.T) {
	for name, test := range map[string]struct {
		zipf *Zipf
		want []float64
	}{
		"uniform":    {NewZipf(4, 0), []float64{.25, .25, .25, .25}},
		"harmonic":   {NewZipf(3, 1), []float64{6. / 11, 3. / 11, 2. / 11}},
		"mandelbrot": {NewMandelbrot(2, 2, 2), []float64{16. / 25, 9. / 25}},
		"steep":      {NewMandelbrot(2, 1e6, 100), []float64{1, 0}},
	} {
		const draws = 100_000
		rng, counts := NewRand(1), make([]float64, len(test.want))
		for range draws {
			counts[test.zipf.Draw(rng)]++
		}
		var before float64
		for rank, want := range test.want {
			stated, drawn := test.zipf.cumulative[rank]-before, counts[rank]/draws
			before = test.zipf.cumulative[rank]
			if !(math.Abs(stated-want) < 1e-12 && math.Abs(drawn-want) < 0.005) {
				t.Errorf("%s: rank %d has probability %v and share %v, want %v", name, rank, stated, drawn, want)
			}
		}
	}
}

func TestDriftStaysWithinReach(t *testing.T) {
	const n = 500
	for _, k := range []int{1, 2, 10, 250} {
		ranking := NewRanking(n)
		ranking.Drift(NewRand(1), k)
		fall := 0
		for rank, object := range ranking {
			fall = max(fall, rank-object)
		}
		if fall > k-1 || fall < (k-1)*9/10 {
			t.Errorf("k = %d: the furthest fall is %d places, want about %d and no more", k, fall, k-1)
		}
		if !slices.Equal(slices.Sorted(slices.Values(ranking)), NewRanking(n)) {
			t.Errorf("k = %d: objects were lost", k)
		}
	}
}
