package sim

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/shallownode/shallownode/internal/report"
)

// Figure is a number in each result: a setting that can be swept, or a metric.
type Figure[R any] struct {
	report.Axis
	Of func(R) float64 // NaN where the figure does not apply
}

// If returns v where a figure applies, for Figure.Of.
func If[N int | float64](applies bool, v N) float64 {
	if !applies {
		return math.NaN()
	}
	return float64(v)
}

func (f Figure[R]) text(result R) string {
	switch v := f.Of(result); {
	case math.IsNaN(v):
		return report.Missing
	case f.Format != nil:
		return f.Format(v)
	default:
		return humanize.Commaf(v)
	}
}

// values returns the figure's distinct values, in order of appearance.
func (f Figure[R]) values(results []R) (values []float64) {
	for _, result := range results {
		if v := f.Of(result); !math.IsNaN(v) && !slices.Contains(values, v) {
			values = append(values, v)
		}
	}
	return values
}

// View lays out the results of a sweep. It shows the settings that vary.
type View[R any] struct {
	Results  []R
	Heading  string         // what Series names
	Series   func(R) string // results of one name make a line or a column
	Settings []Figure[R]
	IsBound  func(R) bool
}

func (v View[R]) swept() (swept []Figure[R]) {
	for _, setting := range v.Settings {
		if len(setting.values(v.Results)) > 1 {
			swept = append(swept, setting)
		}
	}
	return swept
}

// Fixed describes the settings that have one value throughout.
func (v View[R]) Fixed() string {
	return v.describe(slices.DeleteFunc(slices.Clone(v.Settings), func(f Figure[R]) bool {
		return len(f.values(v.Results)) != 1
	}))
}

// describe gives the first value of each setting.
func (v View[R]) describe(settings []Figure[R]) string {
	var parts []string
	for _, setting := range settings {
		first := slices.IndexFunc(v.Results, func(r R) bool { return !math.IsNaN(setting.Of(r)) })
		parts = append(parts, setting.Label+" "+setting.text(v.Results[first]))
	}
	return strings.Join(parts, ", ")
}

// series groups the results by name, in order of appearance.
func (v View[R]) series() (groups [][]R) {
	index := make(map[string]int)
	for _, result := range v.Results {
		name := v.Series(result)
		if _, seen := index[name]; !seen {
			index[name], groups = len(groups), append(groups, nil)
		}
		groups[index[name]] = append(groups[index[name]], result)
	}
	return groups
}

// Table has a row for each result.
func (v View[R]) Table(metrics ...Figure[R]) report.Table {
	figures := append(v.swept(), metrics...)
	table := report.Table{Columns: append([]string{v.Heading}, labels(figures)...)}
	for _, result := range v.Results {
		table.Add(append([]string{v.Series(result)}, cells(figures, result)...)...)
	}
	return table
}

// Matrix has a column for each series, and a row for each combination of
// settings. All settings must apply to the first series.
func (v View[R]) Matrix(metric Figure[R]) report.Table {
	swept, series := v.swept(), v.series()
	if len(swept) == 0 {
		return v.Table(metric)
	}
	table := report.Table{Title: capitalize(metric.Label), Columns: labels(swept)}
	for _, group := range series {
		table.Columns = append(table.Columns, v.Series(group[0]))
	}
	for _, first := range series[0] {
		row := cells(swept, first)
		for _, group := range series {
			cell := report.Missing
			if i := slices.IndexFunc(group, func(r R) bool { return agree(swept, r, first) }); i >= 0 {
				cell = metric.text(group[i])
			}
			row = append(row, cell)
		}
		table.Add(row...)
	}
	return table
}

// Charts draws a metric against each swept setting, with the others at their
// first values. If nothing is swept it draws bars.
func (v View[R]) Charts(metric Figure[R]) []report.Chart {
	swept := v.swept()
	y := metric.Axis
	if len(swept) == 0 {
		chart := report.BarChart{Title: capitalize(metric.Label), Value: y, Bars: []report.Bars{{Name: metric.Label}}}
		for _, result := range v.Results {
			if value := metric.Of(result); !math.IsNaN(value) {
				chart.Categories = append(chart.Categories, v.Series(result))
				chart.Bars[0].Values = append(chart.Bars[0].Values, value)
			}
		}
		return []report.Chart{chart}
	}
	var charts []report.Chart
	for i, x := range swept {
		others := slices.Delete(slices.Clone(swept), i, i+1)
		title := capitalize(metric.Label) + " by " + x.Label
		if len(others) > 0 {
			title += ", at " + v.describe(others)
		}
		var lines, bounds []report.Line
		for _, group := range v.series() {
			if line := v.line(group, x, metric, others); line.Dashed {
				bounds = append(bounds, line)
			} else {
				lines = append(lines, line)
			}
		}
		// More lines than colours go on a further chart.
		const maxLines = 9
		for first := 0; first == 0 || first < len(lines); first += maxLines {
			part := lines[first:min(first+maxLines, len(lines))]
			charts = append(charts, report.LineChart{Title: title, X: x.Axis, Y: y, Lines: slices.Concat(part, bounds)})
		}
	}
	return charts
}

// line is level where the setting does not apply to the series.
func (v View[R]) line(group []R, x, y Figure[R], fixed []Figure[R]) report.Line {
	line := report.Line{Name: v.Series(group[0]), Dashed: v.IsBound(group[0])}
	for _, result := range group {
		switch {
		case !agree(fixed, result, group[0]):
		case math.IsNaN(x.Of(result)):
			for _, value := range x.values(v.Results) {
				line.Add(value, y.Of(result))
			}
		default:
			line.Add(x.Of(result), y.Of(result))
		}
	}
	slices.SortFunc(line.Points, func(a, b report.Point) int { return cmp.Compare(a.X, b.X) })
	return line
}

// agree reports whether two results are equal in all settings that apply to both.
func agree[R any](settings []Figure[R], a, b R) bool {
	return !slices.ContainsFunc(settings, func(f Figure[R]) bool { return math.Abs(f.Of(a)-f.Of(b)) > 0 })
}

func labels[R any](figures []Figure[R]) (labels []string) {
	for _, f := range figures {
		labels = append(labels, f.Label)
	}
	return labels
}

func cells[R any](figures []Figure[R], result R) (cells []string) {
	for _, f := range figures {
		cells = append(cells, f.text(result))
	}
	return cells
}

// capitalize is for labels, which are ASCII.
func capitalize(label string) string {
	return strings.ToUpper(label[:1]) + label[1:]
}
