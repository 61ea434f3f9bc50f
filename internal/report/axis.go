package report

import (
	"math"
	"regexp"

	"github.com/dustin/go-humanize"
	"github.com/go-analyze/charts/chartdraw"
)

// Axis describes a numeric axis.
type Axis struct {
	Label string
	// Log spaces the axis by powers of ten. Values of 0 or less are left out.
	Log bool
	// Whole keeps the ticks of a linear axis on whole numbers.
	Whole bool
	// Format writes a value, such as Percent, Seconds or Bytes[float64]. The
	// default is a plain number.
	Format func(float64) string
}

// position returns where v lies on the axis, or a value that is not finite.
func (a Axis) position(v float64) float64 {
	if a.Log {
		return math.Log10(v)
	}
	return v
}

var trailingZeros = regexp.MustCompile(`\.0+\b|(\.\d*[1-9])0+\b`)

func (a Axis) label(v float64) string {
	if a.Format == nil || v == 0 {
		return humanize.Commaf(v)
	}
	return trailingZeros.ReplaceAllString(a.Format(v), "$1")
}

// maxSteps is about how many intervals an axis has, if their labels fit.
const maxSteps = 6

// horizontalTicks is ticks with few enough labels to stand side by side in the
// room of so many characters.
func (a Axis) horizontalTicks(low, high float64, room int) []chartdraw.Tick {
	for steps := float64(maxSteps); ; steps-- {
		ticks := a.ticks(low, high, steps)
		widest := 0
		for _, tick := range ticks {
			widest = max(widest, len(tick.Label))
		}
		if (widest+2)*(len(ticks)-1) <= room || steps == 2 {
			return ticks
		}
	}
}

// ticks returns at least two round values that enclose the given positions.
func (a Axis) ticks(low, high, steps float64) []chartdraw.Tick {
	const slack = 1e-9
	if low == high {
		high++
	}
	mantissa, exponent := 1.0, 0
	switch {
	case a.Log:
		mantissa = math.Ceil((high - low) / steps)
	case !a.Whole || high-low > steps:
		exponent = int(math.Floor(math.Log10((high - low) / steps)))
		for _, mantissa = range []float64{1, 2, 5, 10} {
			if scale(mantissa, exponent)*steps >= high-low {
				break
			}
		}
	}
	step := scale(mantissa, exponent)
	first := math.Floor(low/step + slack)
	count := max(int(math.Ceil(high/step-slack)-first), 1) + 1
	ticks := make([]chartdraw.Tick, count)
	for i := range ticks {
		position := scale((first+float64(i))*mantissa, exponent)
		value := position
		if a.Log {
			value = math.Pow10(int(position))
		}
		ticks[i] = chartdraw.Tick{Value: position, Label: a.label(value)}
	}
	return ticks
}

// scale returns v × 10^exponent. It divides for a negative exponent, because
// 3 / 10 prints as 0.3 and 3 × 0.1 does not.
func scale(v float64, exponent int) float64 {
	if exponent < 0 {
		return v / math.Pow10(-exponent)
	}
	return v * math.Pow10(exponent)
}
