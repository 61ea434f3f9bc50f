package report

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/go-analyze/charts/chartdraw"
)

// Axis describes a numeric axis.
type Axis struct {
	Label string
	// Log spaces the axis by powers of ten, and says so beside the label. Values
	// of 0 or less are left out.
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

// name is what a picture shows beside the axis.
func (a Axis) name() string {
	if a.Log {
		return strings.TrimPrefix(a.Label+", logarithmic", ", ")
	}
	return a.Label
}

const shareUnit = "share of 1"

// unit returns that of the axis's values, if its Format tells.
func (a Axis) unit() string {
	for suffix, unit := range map[string]string{"%": shareUnit, " B": "bytes", " s": "seconds"} {
		if strings.HasSuffix(a.label(1), suffix) {
			return unit
		}
	}
	return ""
}

// isAmount reports whether the values are sizes or times, which readers compare
// by their ratio.
func (a Axis) isAmount() bool { return a.unit() != "" && a.unit() != shareUnit }

// heading names the axis's column in CSV, where values have no units of their own.
func (a Axis) heading(otherwise string) string {
	if unit := a.unit(); unit != "" {
		return cmp.Or(a.Label, otherwise) + " (" + unit + ")"
	}
	return cmp.Or(a.Label, otherwise)
}

// span is a range of positions, and the ticks within it.
type span struct {
	chartdraw.ContinuousRange
	ticks []chartdraw.Tick
}

// GetTicks implements chartdraw.TicksProvider.
func (s *span) GetTicks(chartdraw.ValueFormatter) []chartdraw.Tick { return s.ticks }

// fit returns the span that shows the positions from low to high with a small
// margin, and whose labels take at most so many characters side by side.
func (a Axis) fit(low, high float64, room int) *span {
	const maxSteps, maxWidenings = 7, 60
	margin := (high - low) * 0.03
	if margin == 0 {
		margin = cmp.Or(math.Abs(low)*1e-7, 0.5)
	}
	s := new(span)
	// A range that is too narrow for its labels to differ is widened.
	for range maxWidenings {
		if s.Min, s.Max = low-margin, high+margin; !a.Log && low >= 0 {
			s.Min = max(s.Min, 0)
		}
		for steps := maxSteps; steps >= 2; steps-- {
			if s.ticks = a.ticks(s.Min, s.Max, float64(steps)); legible(s.ticks, room) {
				return s
			}
		}
		margin *= 2
	}
	return s
}

func legible(ticks []chartdraw.Tick, room int) bool {
	for i, tick := range ticks {
		if i > 0 && tick.Label == ticks[i-1].Label || len(ticks) > 2 && (len(tick.Label)+2)*len(ticks) > room {
			return false
		}
	}
	return len(ticks) >= 2
}

// ticks returns round values between two positions, in about so many steps at most.
func (a Axis) ticks(low, high, steps float64) (ticks []chartdraw.Tick) {
	var values []float64
	switch {
	case !a.Log:
		values = a.multiples(low, high, steps)
	case high-low < 1:
		values = a.multiples(math.Pow(10, low), math.Pow(10, high), min(steps, 4))
	default:
		values = powers(low, high, steps)
	}
	for _, v := range values {
		ticks = append(ticks, chartdraw.Tick{Value: a.position(v), Label: a.label(v)})
	}
	return ticks
}

// multiples returns those of a step of 1, 2 or 5 times a power of ten.
func (a Axis) multiples(low, high, steps float64) (values []float64) {
	mantissa, exponent := 1.0, 0
	if !a.Whole || high-low > steps {
		exponent = int(math.Floor(math.Log10((high - low) / steps)))
		for _, mantissa = range []float64{1, 2, 5, 10} {
			if scale(mantissa, exponent)*steps >= high-low {
				break
			}
		}
	}
	first := math.Ceil(low / scale(mantissa, exponent))
	for i := range int(steps) + 1 {
		if v := scale((first+float64(i))*mantissa, exponent); v <= high {
			values = append(values, v)
		}
	}
	return values
}

// powers returns powers of ten, and where there is room their round multiples.
func powers(low, high, steps float64) (values []float64) {
	mantissas := []float64{1}
	if perDecade := steps / (high - low); perDecade >= 3 {
		mantissas = []float64{1, 2, 5}
	} else if perDecade >= 2 {
		mantissas = []float64{1, 3}
	}
	stride := int(math.Ceil((high - low) / steps))
	for exponent := int(math.Floor(low)); float64(exponent) <= high; exponent++ {
		for _, mantissa := range mantissas {
			if exponent%stride == 0 {
				values = append(values, scale(mantissa, exponent))
			}
		}
	}
	return slices.DeleteFunc(values, func(v float64) bool { return math.Log10(v) < low || math.Log10(v) > high })
}

// scale returns v × 10^exponent. It divides for a negative exponent, because
// 3 / 10 prints as 0.3 and 3 × 0.1 does not.
func scale(v float64, exponent int) float64 {
	if exponent < 0 {
		return v / math.Pow10(-exponent)
	}
	return v * math.Pow10(exponent)
}
