package report

import (
	"cmp"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/go-analyze/charts/chartdraw"
)

// fewPoints is the most that a line may have for each to get a marker and a tick.
const fewPoints = 12

// measured returns the X values that are to be the ticks, those with the best
// claim to a label first. It returns none where round ticks serve better: for long
// lines, and for amounts that differ from one curve to the next.
func (a Axis) measured(lines []Line) (values []float64) {
	// A reference only spans the points of the other lines.
	if others := slices.DeleteFunc(slices.Clone(lines), func(l Line) bool { return l.Dashed }); len(others) > 0 {
		lines = others
	}
	lines = slices.SortedStableFunc(slices.Values(lines), func(a, b Line) int { return cmp.Compare(len(b.Points), len(a.Points)) })
	if len(lines[0].Points) > fewPoints {
		return nil
	}
	if a.isAmount() && !a.Log {
		values = []float64{0}
	}
	for i, line := range lines {
		for _, p := range slices.Concat(line.Points[:1], line.Points[len(line.Points)-1:], line.Points) {
			if slices.Contains(values, p.X) {
				continue
			}
			if i > 0 && a.isAmount() {
				return nil
			}
			values = append(values, p.X)
		}
	}
	return values
}

// ticksAt returns a tick for each value, from left to right. In the values' order,
// each gets a label if that fits, where the span has room for so many characters.
func (a Axis) ticksAt(values []float64, s *span, room int) (ticks []chartdraw.Tick) {
	const gap = 1.5 // between two labels
	for _, v := range values {
		tick := chartdraw.Tick{Value: a.position(v), Label: a.label(v)}
		if a.Format == nil && v != math.Trunc(v) {
			tick.Label = trailingZeros.ReplaceAllString(Number(v), "$1")
		}
		if slices.ContainsFunc(ticks, func(other chartdraw.Tick) bool {
			apart := math.Abs(tick.Value-other.Value) / (s.Max - s.Min) * float64(room)
			return other.Label == tick.Label || other.Label != "" && apart < float64(utf8.RuneCountInString(tick.Label+other.Label))/2+gap
		}) {
			tick.Label = ""
		}
		ticks = append(ticks, tick)
	}
	slices.SortFunc(ticks, func(a, b chartdraw.Tick) int { return cmp.Compare(a.Value, b.Value) })
	return ticks
}
