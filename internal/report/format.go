// Package report presents results: as text tables, CSV, a progress bar, and
// self-contained HTML pages with charts.
package report

import (
	"math"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// Missing stands for a figure that does not exist, such as a share of nothing.
const Missing = "-"

// Count formats a whole number with separators: 30,000.
func Count[N ~int | ~int64 | ~uint64](n N) string {
	return humanize.Comma(int64(n))
}

// CountOf is Count with a noun: 1 block, 30,000 entries.
func CountOf[N ~int | ~int64 | ~uint64](n N, noun string) string {
	return Count(n) + " " + english.PluralWord(int(min(n, 2)), noun, "")
}

// Number formats v with three significant digits, and never drops a digit
// before the point: 0.0123, 4.50, 12,346.
func Number(v float64) string {
	switch {
	case !finite(v):
		return Missing
	case v == 0:
		return "0"
	}
	decimals := 2 - int(math.Floor(math.Log10(math.Abs(roundToThreeDigits(v)))))
	if decimals <= 0 {
		return humanize.Commaf(math.Round(v))
	}
	return strconv.FormatFloat(v, 'f', decimals, 64)
}

// Percent formats a share of 1: 45.4%.
func Percent(share float64) string {
	if !finite(share) {
		return Missing
	}
	return strconv.FormatFloat(100*share, 'f', 1, 64) + "%"
}

// Bytes formats a size in decimal units: 512 B, 2.54 MB.
func Bytes[N ~int | ~int64 | ~uint64 | ~float64](n N) string {
	return withUnit(float64(n), "B", "KB", "MB", "GB", "TB")
}

// Seconds formats a time with three significant digits: 1.24 ms.
func Seconds(s float64) string {
	return withUnit(s*1e9, "ns", "µs", "ms", "s")
}

// withUnit formats v in the largest unit that it fills. Each unit is a
// thousand times the one before it, and the first is indivisible.
func withUnit(v float64, units ...string) string {
	if !finite(v) {
		return Missing
	}
	unit := 0
	for ; unit < len(units)-1 && math.Abs(v) >= 999.5; unit++ {
		v /= 1000
	}
	if unit == 0 {
		return strconv.FormatFloat(v, 'f', 0, 64) + " " + units[0]
	}
	return Number(v) + " " + units[unit]
}

func roundToThreeDigits(v float64) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64)
	return rounded
}

func finite(v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0)
}
