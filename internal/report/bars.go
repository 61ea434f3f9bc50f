package report

import (
	"cmp"
	"fmt"
	"slices"
	"unicode/utf8"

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

// barColors returns a bar's fill and outline. Every other pattern is pale, for
// print without colour.
func (s style) barColors() (fill, outline drawing.Color) {
	fill, outline = s.color(), s.color()
	if s.pattern%2 == 1 {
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

// hasValue reports whether any of the series has one for a category.
func hasValue(series []Bars, category int) bool {
	return slices.ContainsFunc(series, func(b Bars) bool { return finite(b.Values[category]) })
}

func (c BarChart) drawable() []Line { return nil }

// byCategory reports whether the categories are the chart's series: each has one
// bar, and some are lines elsewhere on the page.
func (c BarChart) byCategory(page styles) bool {
	return len(c.Bars) == 1 && slices.ContainsFunc(c.Categories, func(name string) bool {
		_, isLine := page.lines[name]
		return isLine
	})
}

func (c BarChart) series(page styles) []seriesID {
	if c.byCategory(page) {
		return identify(c.Categories)
	}
	var names []string
	for _, bars := range c.Bars {
		names = append(names, bars.Name)
	}
	return identify(names)
}

func (c BarChart) layOut(page styles) (figure, error) {
	count := len(c.Categories)
	f := figure{title: c.Title, xLabel: c.Value.Label, verticalGrid: true, plotHeight: 2*lineHeight + count*(c.rows()*barHeight+2*edge)}
	if count == 0 || len(c.Bars) == 0 {
		return f, nil
	}
	f.data.Columns = []string{"series", "category", c.Value.heading(cmp.Or(c.Title, "value"))}
	longest, empty := 0.0, true
	ids := c.series(page)
	for i, bars := range c.Bars {
		if len(bars.Values) != count {
			return f, fmt.Errorf("drawing %q: %q has %d values for %d categories", c.Title, bars.Name, len(bars.Values), count)
		}
		for j, category := range c.Categories {
			_, end := c.extent(i, j)
			longest, empty = max(longest, end), empty && !finite(bars.Values[j])
			f.data.Add(bars.Name, category, Float(bars.Values[j]))
		}
		f.legend = append(f.legend, legendEntry{bars.Name, swatch(page.of[ids[i]].barColors())})
	}
	if empty {
		return f, nil
	}
	if len(c.Bars) == 1 {
		if f.legend = nil; c.Bars[0].Name != c.Title {
			f.xLabel = cmp.Or(c.Value.Label, c.Bars[0].Name)
		}
	}
	f.x, f.y = c.fit(longest), &span{ContinuousRange: chartdraw.ContinuousRange{Max: float64(count)}}
	for i, category := range c.Categories {
		f.y.ticks = append(f.y.ticks, chartdraw.Tick{Value: float64(count-i) - 0.5, Label: category})
	}
	f.plot = func(on canvas) { c.plot(on, page) }
	return f, nil
}

// fit returns the span for the longest bar and the value that is written after
// it, in the width that the categories leave.
func (c BarChart) fit(longest float64) *span {
	const figure, value, least, forTicks = 70, 9, 20, 40 // characters
	room := figure
	for _, category := range c.Categories {
		room = max(min(room, figure-utf8.RuneCountInString(category)), least)
	}
	c.Value.Log = false
	s := c.Value.fit(0, longest*float64(room)/float64(room-value), min(room, forTicks))
	if c.Value.unit() == shareUnit && longest <= 1 {
		s.ticks = slices.DeleteFunc(s.ticks, func(t chartdraw.Tick) bool { return t.Value > 1 })
	}
	return s
}

func (c BarChart) plot(on canvas, page styles) {
	ids, byCategory := c.series(page), c.byCategory(page)
	for i, bars := range c.Bars {
		for j, tick := range on.y.ticks {
			look := page.of[ids[i]]
			if byCategory {
				look = style{hue: page.of[ids[j]].hue} // the labels tell these apart without colour
			}
			fill, outline := look.barColors()
			from, to := c.extent(i, j)
			left, middle := on.at(from, tick.Value)
			right, _ := on.at(to, tick.Value)
			top := middle - c.rows()*barHeight/2 + i%c.rows()*barHeight
			on.rectangle(left, top+2, right, top+barHeight-2, fill, outline)
			if c.Stacked && i == len(c.Bars)-1 && hasValue(c.Bars, j) || !c.Stacked && finite(bars.Values[j]) {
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
