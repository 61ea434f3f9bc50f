package workload

import "math/rand/v2"

// Ranking lists objects, numbered from 0, from the most popular to the least.
// ranking[zipf.Draw(rng)] draws an object.
type Ranking []int

// NewRanking returns the ranking of n objects in which each has its own number
// as its rank.
func NewRanking(n int) Ranking {
	ranking := make(Ranking, n)
	for i := range ranking {
		ranking[i] = i
	}
	return ranking
}

// Drift reorders the ranking. In order of rank, each object draws one of the
// free ranks that lie fewer than k places below its own, or anywhere above it.
// A k of 1 or less changes nothing; one of len(r) or more shuffles.
func (r Ranking) Drift(rng *rand.Rand, k int) {
	if k <= 1 {
		return
	}
	free := NewRanking(min(k, len(r)))
	next := len(free)
	drifted := make(Ranking, len(r))
	for _, object := range r {
		i := rng.IntN(len(free))
		drifted[free[i]] = object
		if next < len(r) {
			free[i] = next
			next++
		} else {
			free[i] = free[len(free)-1]
			free = free[:len(free)-1]
		}
	}
	copy(r, drifted)
}
