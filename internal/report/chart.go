package report

import (
	"bytes"
	"fmt"
	"math"
	"slices"

	"github.com/go-analyze/charts"
	"github.com/go-analyze/charts/chartdraw"
	"github.com/go-analyze/charts/chartdraw/drawing"
)

// Chart is a LineChart or a BarChart.
type Chart interface {
	draw(lineColors) (drawnChart, error)
}

// drawnChart is what the page's template needs of a chart.
type drawnChart struct {
	Title, Unit string
	Legend      []legendEntry
	svg         []byte // empty if there was nothing to draw
}

type legendEntry struct {
	Name, Color string
	Dashed      bool
}

const (
	chartWidth  = 520
	chartHeight = 290
	fontSize    = 9.5
)

// palette begins with Okabe and Ito's colours, which colour-blind readers can
// tell apart.
var palette = []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6f4bb8", "#555f6d", "#8c6d31", "#a3b018"}

var (
	textColor = drawing.ColorFromHex("#555f6d")
	axisColor = drawing.ColorFromHex("#b6bdc7")
	gridColor = drawing.ColorFromHex("#e8ebef")
)

func seriesColor(i int) string { return palette[i%len(palette)] }

// lineColors remembers the colour of each line's name on a page.
type lineColors map[string]int

// assign gives each line a colour of its own: where it can, the one that its
// name had in an earlier chart.
func (known lineColors) assign(lines []Line) []int {
	colors := slices.Repeat([]int{-1}, len(lines))
	for i, line := range lines {
		if color, ok := known[line.Name]; ok && !slices.Contains(colors, color) {
			colors[i] = color
		}
	}
	for i, line := range lines {
		for color := 0; colors[i] < 0; color++ {
			if !slices.Contains(colors, color) {
				colors[i], known[line.Name] = color, color
			}
		}
	}
	return colors
}

// LineChart plots lines against two numeric axes. A linear Y axis includes 0.
type LineChart struct {
	Title string
	X, Y  Axis
	Lines []Line
}

// Line is a named series of points, in ascending order of X. Points that are
// not finite are left out.
type Line struct {
	Name   string
	Points []Point
	Dashed bool // for a bound or a reference
}

// Point is a point of a Line.
type Point struct{ X, Y float64 }

// Add appends a point.
func (l *Line) Add(x, y float64) {
	l.Points = append(l.Points, Point{x, y})
}

func (c LineChart) draw(known lineColors) (drawnChart, error) {
	drawn := drawnChart{Title: c.Title, Unit: c.Y.Label}
	colors := known.assign(c.Lines)
	var all []chartdraw.Series
	low, high := Point{math.Inf(1), math.Inf(1)}, Point{math.Inf(-1), math.Inf(-1)}
	for i, line := range c.Lines {
		// The library draws its secondary axis on the left.
		series := chartdraw.ContinuousSeries{YAxis: chartdraw.YAxisSecondary, Style: line.style(colors[i])}
		for _, p := range line.Points {
			if x, y := c.X.position(p.X), c.Y.position(p.Y); finite(x) && finite(y) {
				series.XValues, series.YValues = append(series.XValues, x), append(series.YValues, y)
				low, high = Point{min(low.X, x), min(low.Y, y)}, Point{max(high.X, x), max(high.Y, y)}
			}
		}
		if series.Len() > 0 {
			all = append(all, series)
			drawn.Legend = append(drawn.Legend, legendEntry{line.Name, seriesColor(colors[i]), line.Dashed})
		}
	}
	if len(all) == 0 {
		return drawn, nil
	}
	if !c.Y.Log {
		low.Y, high.Y = min(low.Y, 0), max(high.Y, 0)
	}

	text := chartdraw.FontStyle{FontSize: fontSize, FontColor: textColor}
	grid := chartdraw.Style{StrokeColor: gridColor, StrokeWidth: 1}
	yTicks := c.Y.ticks(low.Y, high.Y, maxSteps)
	yAxis := chartdraw.YAxis{Ticks: yTicks, GridMajorStyle: grid, Style: chartdraw.Style{FontStyle: text, StrokeColor: gridColor}}
	for _, tick := range yTicks[1:] {
		yAxis.GridLines = append(yAxis.GridLines, chartdraw.GridLine{Value: tick.Value})
	}
	chart := chartdraw.Chart{
		Width:      chartWidth,
		Height:     chartHeight,
		Background: chartdraw.Style{Padding: chartdraw.Box{Top: 8, Left: 4, Right: 8, Bottom: 6, IsSet: true}},
		XAxis: chartdraw.XAxis{
			Name:           c.X.Label,
			NameStyle:      chartdraw.Style{FontStyle: text},
			Style:          chartdraw.Style{FontStyle: text, StrokeColor: axisColor},
			Ticks:          c.X.horizontalTicks(low.X, high.X, 56),
			GridMajorStyle: chartdraw.Hidden(),
			GridMinorStyle: chartdraw.Hidden(),
		},
		YAxis:          chartdraw.YAxis{Style: chartdraw.Hidden(), Ticks: yTicks},
		YAxisSecondary: yAxis,
		Series:         all,
	}
	var svg bytes.Buffer
	if err := chart.Render(chartdraw.SVG, &svg); err != nil {
		return drawn, fmt.Errorf("drawing %q: %w", c.Title, err)
	}
	drawn.svg = svg.Bytes()
	return drawn, nil
}

func (l Line) style(i int) chartdraw.Style {
	const maxDots = 20
	style := chartdraw.Style{StrokeColor: drawing.ColorFromHex(seriesColor(i)), StrokeWidth: 2}
	if l.Dashed {
		style.StrokeWidth, style.StrokeDashArray = 1.5, []float64{6, 4}
	}
	if len(l.Points) == 1 || len(l.Points) <= maxDots && !l.Dashed {
		style.DotColor, style.DotWidth = style.StrokeColor, 2.5
	}
	return style
}

// BarChart draws horizontal bars from 0, a group or a stack for each category.
type BarChart struct {
	Title      string
	Categories []string
	Value      Axis // always linear
	Bars       []Bars
	Stacked    bool
}

// Bars is a named series with a value for each category.
type Bars struct {
	Name   string
	Values []float64
}

func (c BarChart) draw(lineColors) (drawnChart, error) {
	drawn := drawnChart{Title: c.Title, Unit: c.Value.Label}
	count := len(c.Categories)
	if count == 0 || len(c.Bars) == 0 {
		return drawn, nil
	}
	// The library draws from the bottom up, and people read from the top.
	labels, ends := make([]string, count), make([]float64, count)
	for i, category := range c.Categories {
		labels[count-1-i] = category
	}
	var values [][]float64
	var colors []charts.Color
	var longest float64
	for i, bars := range c.Bars {
		if len(bars.Values) != count {
			return drawn, fmt.Errorf("drawing %q: %q has %d values for %d categories", c.Title, bars.Name, len(bars.Values), count)
		}
		row := make([]float64, count)
		for j, v := range bars.Values {
			if finite(v) {
				row[count-1-j] = v
				if c.Stacked {
					ends[j] += v
				}
				longest = max(longest, v, ends[j])
			}
		}
		values, colors = append(values, row), append(colors, drawing.ColorFromHex(seriesColor(i)))
		drawn.Legend = append(drawn.Legend, legendEntry{Name: bars.Name, Color: seriesColor(i)})
	}

	c.Value.Log = false
	// The library sets the last label left of its line and the others right, so
	// two must fit into one interval.
	ticks := c.Value.horizontalTicks(0, longest, 26)
	// The library widens a range below 1, so bars are drawn in percent of the axis.
	for _, row := range values {
		for j := range row {
			row[j] *= 100 / ticks[len(ticks)-1].Value
		}
	}
	text := charts.FontStyle{FontSize: fontSize, FontColor: textColor}
	options := charts.NewBarChartOptionWithData(values)
	options.Horizontal, options.StackSeries = true, &c.Stacked
	options.Padding = charts.NewBox(4, 8, 28, 6)
	options.Theme = charts.MakeTheme(charts.ThemeOption{
		BackgroundColor: drawing.ColorWhite, AxisStrokeColor: axisColor, AxisSplitLineColor: gridColor,
		TextColor: textColor, SeriesColors: colors,
	})
	options.CategoryAxis = charts.CategoryAxisOption{Labels: labels, LabelCount: count, LabelFontStyle: text}
	valueAxis := charts.ValueAxisOption{Min: new(0.0), Max: new(100.0), LabelCount: len(ticks), LabelFontStyle: text}
	for _, tick := range ticks {
		valueAxis.Labels = append(valueAxis.Labels, tick.Label)
	}
	options.ValueAxis = []charts.ValueAxisOption{valueAxis}

	rowHeight := 22 + 12*len(c.Bars)
	if c.Stacked {
		rowHeight = 34
	}
	painter := charts.NewPainter(charts.PainterOptions{OutputFormat: charts.ChartOutputSVG, Width: chartWidth, Height: 44 + count*rowHeight})
	if err := painter.BarChart(options); err != nil {
		return drawn, fmt.Errorf("drawing %q: %w", c.Title, err)
	}
	var err error
	drawn.svg, err = painter.Bytes()
	return drawn, err
}
