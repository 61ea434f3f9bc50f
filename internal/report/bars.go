package report

import (
	"cmp"
	"fmt"

	"github.com/go-analyze/charts/chartdraw"
	"github.com/go-analyze/charts/chartdraw/drawing"
)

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

const barHeight = 28

// barColors returns a series's fill and outline. Every other one is pale, for
// print without colour.
func barColors(series int) (fill, outline drawing.Color) {
	fill, outline = seriesColor(series), seriesColor(series)
	if series%2 == 1 {
		pale := func(v uint8) uint8 { return 255 - (255-v)/3 }
		fill.R, fill.G, fill.B = pale(fill.R), pale(fill.G), pale(fill.B)
	}
	return fill, outline
}

func swatch(fill, outline drawing.Color) func(c canvas, x, y int) {
	return func(c canvas, x, y int) { c.rectangle(x+sampleWidth/2, y-10, x+sampleWidth, y+10, fill, outline) }
}

// rows returns how many bars stand one below the other in a category.
func (c BarChart) rows() int {
	if c.Stacked {
		return 1
	}
	return len(c.Bars)
}

// extent returns where a bar starts and ends. A value that is not finite has no length.
func (c BarChart) extent(series, category int) (from, to float64) {
	if c.Stacked && series > 0 {
		_, from = c.extent(series-1, category)
	}
	if v := c.Bars[series].Values[category]; finite(v) {
		return from, from + max(v, 0)
	}
	return from, from
}

func (c BarChart) layOut(lineStyles) (figure, error) {
	count := len(c.Categories)
	f := figure{title: c.Title, xLabel: c.Value.Label, verticalGrid: true, plotHeight: 2*lineHeight + count*(c.rows()*barHeight+2*edge)}
	if count == 0 || len(c.Bars) == 0 {
		return f, nil
	}
	f.data.Columns = []string{"series", "category", c.Value.heading(cmp.Or(c.Title, "value"))}
	var longest float64
	for i, bars := range c.Bars {
		if len(bars.Values) != count {
			return f, fmt.Errorf("drawing %q: %q has %d values for %d categories", c.Title, bars.Name, len(bars.Values), count)
		}
		for j, category := range c.Categories {
			_, end := c.extent(i, j)
			longest = max(longest, end)
			f.data.Add(bars.Name, category, Float(bars.Values[j]))
		}
		f.legend = append(f.legend, legendEntry{bars.Name, swatch(barColors(i))})
	}
	const roomForValues = 1.2
	c.Value.Log = false
	f.x, f.y = c.Value.fit(0, longest*roomForValues, 40), &span{ContinuousRange: chartdraw.ContinuousRange{Max: float64(count)}}
	for i, category := range c.Categories {
		f.y.ticks = append(f.y.ticks, chartdraw.Tick{Value: float64(count-i) - 0.5, Label: category})
	}
	f.plot = c.plot
	return f, nil
}

func (c BarChart) plot(on canvas) {
	for i, bars := range c.Bars {
		fill, outline := barColors(i)
		for j, tick := range on.y.ticks {
			from, to := c.extent(i, j)
			left, middle := on.at(from, tick.Value)
			right, _ := on.at(to, tick.Value)
			top := middle - c.rows()*barHeight/2 + i%c.rows()*barHeight
			on.rectangle(left, top+2, right, top+barHeight-2, fill, outline)
			if c.Stacked && i == len(c.Bars)-1 || !c.Stacked && finite(bars.Values[j]) {
				on.write(c.Value.rounded(to), right+edge, top+barHeight/2, labelStyle)
			}
		}
	}
}

func (a Axis) rounded(v float64) string {
	if a.Format == nil {
		return a.label(roundToThreeDigits(v))
	}
	return a.Format(v)
}
