package report

import (
	"maps"
	"slices"
)

// Spread counts how often each value was seen.
type Spread map[float64]int

// Tail has the median, the 99th percentile and the largest of some values. Percentiles
// are by nearest rank, so each is a value that was seen.
type Tail struct {
	P50 float64 `json:"p50"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

// Add counts a value so many times more.
func (s *Spread) Add(value float64, times int) {
	if *s == nil {
		*s = make(Spread)
	}
	(*s)[value] += times
}

// Len returns how many values were seen.
func (s Spread) Len() (count int) {
	for _, times := range s {
		count += times
	}
	return count
}

// Tail is zero if no value was seen.
func (s Spread) Tail() (t Tail) {
	count, below := s.Len(), 0
	for _, value := range slices.Sorted(maps.Keys(s)) {
		if 100*below < 50*count {
			t.P50 = value
		}
		if 100*below < 99*count {
			t.P99 = value
		}
		t.Max, below = value, below+s[value]
	}
	return t
}
