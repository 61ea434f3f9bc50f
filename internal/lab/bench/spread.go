package bench

import (
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/report"
)

// Spread sums up one figure over the rounds.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// SpreadOf sums up at least one value.
func SpreadOf(values []float64) Spread {
	v := slices.Sorted(slices.Values(values))
	return Spread{Median: (v[(len(v)-1)/2] + v[len(v)/2]) / 2, Min: v[0], Max: v[len(v)-1]}
}

// Scale changes the unit: a factor of 1000 turns seconds into milliseconds.
func (s Spread) Scale(factor float64) Spread {
	return Spread{s.Median * factor, s.Min * factor, s.Max * factor}
}

// Range formats how far the rounds lay from the median: -2% +5%.
func (s Spread) Range() string {
	if s.Median == 0 {
		return report.Missing
	}
	return fmt.Sprintf("-%.0f%% +%.0f%%", 100*(1-s.Min/s.Median), 100*(s.Max/s.Median-1))
}

// Times formats a ratio: 4.25×.
func Times(ratio float64) string { return report.Number(ratio) + "×" }
