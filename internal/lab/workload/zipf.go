// Package workload holds what seeded workloads are made of: popularity
// distributions, their drift, and a token contract.
package workload

import (
	"math"
	"math/rand/v2"
	"slices"
)

// NewRand returns a generator whose output depends on the seed alone.
func NewRand(seed uint64) *rand.Rand {
	const stream = 0x9e3779b97f4a7c15
	return rand.New(rand.NewPCG(seed, stream))
}

// Zipf is a distribution over the ranks 0 to n-1, of which 0 is the most
// popular. Unlike rand.Zipf it takes exponents of 1 and below, where cache
// workloads lie. It takes 8 bytes a rank, and is safe for concurrent use.
type Zipf struct {
	cumulative []float64 // ends in 1
}

// NewZipf returns the distribution in which the r-th most popular of n ranks
// has the weight 1 / r^exponent. An exponent of 0 is uniform. n must be
// positive, and the exponent must not be negative.
func NewZipf(n int, exponent float64) *Zipf {
	return NewMandelbrot(n, exponent, 0)
}

// NewMandelbrot returns the Mandelbrot-Zipf distribution, with the weights
// 1 / (r + shift)^exponent. A shift above 0 flattens the head.
func NewMandelbrot(n int, exponent, shift float64) *Zipf {
	cumulative := make([]float64, n)
	var sum float64
	for i := range cumulative {
		// Relative to the first weight, so that the sum cannot underflow.
		sum += math.Pow((1+shift)/(float64(i+1)+shift), exponent)
		cumulative[i] = sum
	}
	for i := range cumulative {
		cumulative[i] /= sum
	}
	return &Zipf{cumulative}
}

// Draw returns a random rank.
func (z *Zipf) Draw(rng *rand.Rand) int {
	rank, _ := slices.BinarySearch(z.cumulative, rng.Float64())
	return rank
}
