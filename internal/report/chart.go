package report

import (
	"bytes"
	"fmt"
	"html"
	"regexp"
	"slices"
	"strconv"

	"github.com/go-analyze/charts/chartdraw"
	"github.com/go-analyze/charts/chartdraw/drawing"
)

// Chart is a LineChart or a BarChart.
type Chart interface {
	// drawable returns the lines that have points on the axes, with only those.
	drawable() []Line
	// series returns what needs a style of its own, given the page's lines.
	series(page styles) []seriesID
	layOut(page styles) (figure, error)
}

// figure is a chart that stands alone, as one in a paper must. The library
// draws the axes, and the chart draws between them:
//
//	title
//	 y │
//	   │  plot
//	   └──────── x
//	legend
//	caveats
type figure struct {
	title          string
	xLabel, yLabel string
	x, y           *span
	plotHeight     int
	verticalGrid   bool
	backdrop, plot func(canvas) // the plot is nil if there is nothing to draw
	legend         []legendEntry
	caveats        string
	data           Table
}

type legendEntry struct {
	name string
	// sample draws what the name stands for, in sampleWidth from a point on.
	sample func(c canvas, x, y int)
}

// Lengths are in half pixels, because the library has only whole coordinates.
const (
	figureWidth = 1040
	edge        = 12
	lineHeight  = 36
	smallHeight = 27 // of a line of caveats
	sampleWidth = 72
	figureDPI   = 2 * drawing.DefaultDPI
)

var (
	axisColor = drawing.ColorFromHex("#7d8693")
	gridColor = drawing.ColorFromHex("#e3e6eb")

	labelStyle = chartdraw.Style{FontStyle: chartdraw.FontStyle{FontSize: 9.5, FontColor: drawing.ColorFromHex("#39424f")}}
	smallStyle = chartdraw.Style{FontStyle: chartdraw.FontStyle{FontSize: 8, FontColor: drawing.ColorFromHex("#555f6d")}}
	titleStyle = chartdraw.Style{FontStyle: chartdraw.FontStyle{FontSize: 12, FontColor: drawing.ColorFromHex("#11161f")}}
)

// canvas is a surface to draw on, with the plot's place and scales.
type canvas struct {
	chartdraw.Renderer
	box  chartdraw.Box
	x, y *span
}

// at returns the coordinates of a position.
func (c canvas) at(x, y float64) (int, int) {
	return c.box.Left + c.x.Translate(x), c.box.Bottom - c.y.Translate(y)
}

func (c canvas) width(text string, style chartdraw.Style) int {
	style.Font = chartdraw.GetDefaultFont()
	return chartdraw.Draw.MeasureText(c, text, style).Width()
}

// wrap breaks text into lines that fit the figure.
func (c canvas) wrap(text string, style chartdraw.Style) []string {
	if text == "" {
		return nil
	}
	style.Font = chartdraw.GetDefaultFont()
	return chartdraw.Text.WrapFitWord(c, text, figureWidth-4*edge, style)
}

// write centres text on y.
func (c canvas) write(text string, x, y int, style chartdraw.Style) {
	style.Font = chartdraw.GetDefaultFont()
	chartdraw.Draw.Text(c, text, x, y+int(style.FontSize*0.9), style)
}

func (c canvas) rectangle(left, top, right, bottom int, fill, outline drawing.Color) {
	box := chartdraw.Box{Left: left, Top: top, Right: right, Bottom: bottom, IsSet: true}
	chartdraw.Draw.Box(c, box, chartdraw.Style{FillColor: fill, StrokeColor: outline, StrokeWidth: 2})
}

// flow calls place for each legend entry, in rows from y on, and returns their height.
func (f *figure) flow(c canvas, top int, place func(e legendEntry, x, y int)) int {
	x, y := figureWidth, -lineHeight
	for _, e := range f.legend {
		width := sampleWidth + edge + c.width(e.name, labelStyle)
		if x+width > figureWidth-edge {
			x, y = edge, y+lineHeight
		}
		place(e, x, top+y+lineHeight/2)
		x += width + 3*edge
	}
	return y + lineHeight
}

// svg returns the figure as a document, whose description says where it is from.
func (f *figure) svg(description string) ([]byte, error) {
	f.legend = slices.DeleteFunc(f.legend, func(e legendEntry) bool { return e.name == "" })
	ruler := canvas{Renderer: chartdraw.SVG(0, 0)}
	ruler.SetDPI(figureDPI)
	title, caveats := ruler.wrap(f.title, titleStyle), ruler.wrap(f.caveats, smallStyle)
	padding := chartdraw.Box{Top: (len(title)+1)*lineHeight - edge, Left: edge, Right: 2 * edge, IsSet: true}
	padding.Bottom = f.flow(ruler, 0, func(legendEntry, int, int) {}) + 2*edge + len(caveats)*smallHeight
	if f.yLabel != "" {
		padding.Left += lineHeight
	}
	height := padding.Top + f.plotHeight + padding.Bottom

	axis := chartdraw.Style{FontStyle: labelStyle.FontStyle, StrokeColor: axisColor, StrokeWidth: 2}
	hidden := chartdraw.Hidden()
	chart := chartdraw.Chart{
		Width: figureWidth, Height: height, DPI: figureDPI, Background: chartdraw.Style{Padding: padding},
		XAxis: chartdraw.XAxis{Name: f.xLabel, NameStyle: labelStyle, Style: axis, Range: f.x, GridMajorStyle: hidden, GridMinorStyle: hidden},
		// The library draws its secondary axis on the left.
		YAxis:          chartdraw.YAxis{Style: hidden, Range: f.y},
		YAxisSecondary: chartdraw.YAxis{Style: axis, Range: f.y, Zero: chartdraw.GridLine{Style: hidden}, GridMajorStyle: hidden, GridMinorStyle: hidden},
		Series:         []chartdraw.Series{chartdraw.ContinuousSeries{YAxis: chartdraw.YAxisSecondary}},
		Elements: []chartdraw.Renderable{func(r chartdraw.Renderer, box chartdraw.Box, _ chartdraw.Style) {
			c := canvas{r, box, f.x, f.y}
			f.drawPlot(c)
			f.drawText(c, title, caveats, height-padding.Bottom+edge)
		}},
	}
	var svg bytes.Buffer
	if err := chart.Render(chartdraw.SVG, &svg); err != nil {
		return nil, fmt.Errorf("drawing %q: %w", f.title, err)
	}
	head, body, _ := bytes.Cut(svg.Bytes(), []byte(">"))
	return fmt.Appendf(nil, `%s width="%d" height="%d" role="img"><title>%s</title><desc>%s</desc>%s`,
		head, figureWidth/2, height/2, html.EscapeString(Printable(f.title)), html.EscapeString(Printable(description)), ruler.fitText(body)), nil
}

var textElement = regexp.MustCompile(`<text ([^>]*font-size:([\d.]+)px[^>]*)>([^<]*)`)

// fitText suits a drawing to readers who lack the font that the library measures
// with, as most do. It names common fonts of about that width, and holds each text
// to its measured length, so that a still wider font runs into nothing.
func (c canvas) fitText(svg []byte) []byte {
	svg = bytes.ReplaceAll(svg, []byte(`'Roboto Medium',sans-serif"`), []byte(`Helvetica,Arial,sans-serif"`))
	return textElement.ReplaceAllFunc(svg, func(element []byte) []byte {
		parts := textElement.FindSubmatch(element)
		attributes, size, text := parts[1], string(parts[2]), string(parts[3])
		pixels, _ := strconv.ParseFloat(size, 64) // the library wrote it
		style := chartdraw.Style{FontStyle: chartdraw.FontStyle{FontSize: pixels / drawing.PointsToPixels(figureDPI, 1)}}
		return fmt.Appendf(nil, `<text %s textLength="%d" lengthAdjust="spacingAndGlyphs">%s`, attributes, c.width(html.UnescapeString(text), style), text)
	})
}

func (f *figure) drawPlot(c canvas) {
	if f.backdrop != nil {
		f.backdrop(c)
	}
	c.ResetStyle()
	chartdraw.Style{StrokeColor: gridColor, StrokeWidth: 2}.WriteDrawingOptionsToRenderer(c)
	for _, tick := range f.x.ticks {
		if x, _ := c.at(tick.Value, 0); f.verticalGrid && x > c.box.Left {
			c.MoveTo(x, c.box.Top)
			c.LineTo(x, c.box.Bottom)
		}
	}
	for _, tick := range f.y.ticks {
		if _, y := c.at(0, tick.Value); !f.verticalGrid && y < c.box.Bottom {
			c.MoveTo(c.box.Left, y)
			c.LineTo(c.box.Right, y)
		}
	}
	c.Stroke()
	f.plot(c)
}

func (f *figure) drawText(c canvas, title, caveats []string, legendTop int) {
	for i, line := range title {
		c.write(line, edge, lineHeight*i+2*edge, titleStyle)
	}
	upright := labelStyle
	upright.TextRotationDegrees = 270
	c.write(f.yLabel, edge+lineHeight/2, (c.box.Top+c.box.Bottom+c.width(f.yLabel, labelStyle))/2, upright)
	legendHeight := f.flow(c, legendTop, func(e legendEntry, x, y int) {
		e.sample(c, x, y)
		c.write(e.name, x+sampleWidth+edge, y, labelStyle)
	})
	for i, line := range caveats {
		c.write(line, edge, legendTop+legendHeight+edge/2+i*smallHeight+smallHeight/2, smallStyle)
	}
}
