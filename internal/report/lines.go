package report

import (
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/go-analyze/charts/chartdraw"
	"github.com/go-analyze/charts/chartdraw/drawing"
)

// LineChart plots lines against two numeric axes. A linear Y axis starts at zero,
// and so does a linear X axis of Bytes or Seconds. Where lines have few points,
// those are the ticks of X.
type LineChart struct {
	Title string
	X, Y  Axis
	Lines []Line
	// Counted, if set, is the X from which points count. What lies before it is
	// shaded as warm-up.
	Counted *float64
}

// Line is a named series of points, in ascending order of X. Points that are
// not finite are left out. Lines and Bars of one name look alike across a page.
type Line struct {
	Name   string
	Points []Point
	Dashed bool   // for a bound or a reference: it is thin, and has no markers
	Like   string // optional: the series whose look it takes, as its only member
}

// Point is a point of a Line.
type Point struct{ X, Y float64 }

// Add appends a point.
func (l *Line) Add(x, y float64) {
	l.Points = append(l.Points, Point{x, y})
}

// pen is how one line is drawn. Pens differ in dashes or marker, for print
// without colour. Both leave gaps, through which a line underneath shows.
type pen struct {
	color  drawing.Color
	width  float64
	dashes []float64
	marker marker
}

var (
	lineDashes      = [][]float64{nil, {22, 8}, {4, 7}, {20, 7, 4, 7}, {10, 9}, {34, 12}, {14, 6, 4, 6, 4, 6}, {4, 15}, {28, 7, 11, 7}, {9, 5, 9, 18}, {4, 5, 4, 16}}
	referenceDashes = [][]float64{{12, 9}, {3, 6}, {24, 7, 3, 7}, {36, 10}}
)

// marker is the corners of a hollow shape around 0, 0.
type marker [][2]int

var markers = []marker{
	{{8, 0}, {7, 4}, {4, 7}, {0, 8}, {-4, 7}, {-7, 4}, {-8, 0}, {-7, -4}, {-4, -7}, {0, -8}, {4, -7}, {7, -4}}, // circle
	{{7, 7}, {-7, 7}, {-7, -7}, {7, -7}},               // square
	{{0, -11}, {10, 6}, {-10, 6}},                      // triangle
	{{0, -11}, {9, 0}, {0, 11}, {-9, 0}},               // diamond
	{{0, 11}, {10, -6}, {-10, -6}},                     // triangle on its tip
	{{-9, -9}, {9, 9}, {0, 0}, {9, -9}, {-9, 9}, {}},   // cross
	{{-11, 0}, {11, 0}, {0, 0}, {0, -11}, {0, 11}, {}}, // plus
	{{11, 0}, {-6, 10}, {-6, -10}},                     // triangle to the right
	{{-11, 0}, {6, 10}, {6, -10}},                      // and to the left
	{{-8, -9}, {8, -9}, {-8, 9}, {8, 9}},               // hourglass
}

// pen returns the pen for a line of so many points. The lists' lengths share no
// factor, so dashes and marker repeat together only after 110 lines.
func (s style) pen(points int) pen {
	if !s.reference {
		return pen{s.color(), 3.5, lineDashes[s.pattern%len(lineDashes)], markers[s.pattern%len(markers)]}
	}
	p := pen{color: s.color(), width: 2.5, dashes: referenceDashes[s.pattern%len(referenceDashes)]}
	if points == 1 || s.pattern >= len(referenceDashes) {
		p.marker = markers[len(markers)-1-s.pattern%len(markers)]
	}
	return p
}

func (p pen) stroke(c canvas, points [][2]int) {
	chartdraw.Style{StrokeColor: p.color, StrokeWidth: p.width, StrokeDashArray: p.dashes}.WriteDrawingOptionsToRenderer(c)
	trace(c, points, 0, 0)
	c.Stroke()
}

func (p pen) mark(c canvas, points ...[2]int) {
	if p.marker == nil {
		return
	}
	chartdraw.Style{StrokeColor: p.color, StrokeWidth: 2.5}.WriteDrawingOptionsToRenderer(c)
	for _, at := range points {
		trace(c, p.marker, at[0], at[1])
		c.Close()
	}
	c.Stroke()
}

func trace(c canvas, points [][2]int, dx, dy int) {
	c.MoveTo(points[0][0]+dx, points[0][1]+dy)
	for _, p := range points[1:] {
		c.LineTo(p[0]+dx, p[1]+dy)
	}
}

func (p pen) sample(c canvas, x, y int) {
	p.stroke(c, [][2]int{{x, y}, {x + sampleWidth, y}})
	p.mark(c, [2]int{x + sampleWidth/2, y})
}

func (c LineChart) drawable() (lines []Line) {
	for _, line := range c.Lines {
		line.Points = slices.DeleteFunc(slices.Clone(line.Points), func(p Point) bool { return !finite(c.X.position(p.X)) || !finite(c.Y.position(p.Y)) })
		if len(line.Points) > 0 {
			lines = append(lines, line)
		}
	}
	return lines
}

func (c LineChart) series(styles) []seriesID {
	var names []string
	for _, line := range c.drawable() {
		names = append(names, cmp.Or(line.Like, line.Name))
	}
	return identify(names)
}

func (c LineChart) layOut(page styles) (figure, error) {
	f := figure{title: c.Title, xLabel: c.X.name(), yLabel: c.Y.name(), plotHeight: 540, data: c.table()}
	lines := c.drawable()
	if len(lines) == 0 {
		return f, nil
	}
	f.x, f.y = c.fit(lines)
	ids, pens := c.series(page), make([]pen, len(lines))
	for i, line := range lines {
		pens[i] = page.of[ids[i]].pen(len(line.Points))
		name := line.Name
		if twin := slices.IndexFunc(lines[:i], func(l Line) bool { return slices.Equal(l.Points, line.Points) }); twin >= 0 {
			name += " (same as " + lines[twin].Name + ")"
		}
		f.legend = append(f.legend, legendEntry{name, pens[i].sample})
	}
	if len(lines) == 1 && lines[0].Name == c.Y.Label {
		f.legend = nil // the axis says it
	}
	f.plot = func(on canvas) { c.plot(on, lines, pens) }
	if c.Counted != nil {
		shade := drawing.ColorFromHex("#eeece4")
		f.backdrop = func(on canvas) {
			end, _ := on.at(max(min(c.warmupEnd(lines), f.x.Max), f.x.Min), 0)
			on.rectangle(on.box.Left, on.box.Top, end, on.box.Bottom-1, shade, drawing.ColorTransparent)
		}
		f.legend = append(f.legend, legendEntry{"warm-up, not counted", swatch(shade, gridColor)})
	}
	return f, nil
}

// warmupEnd returns the position halfway from the last point of the warm-up to
// the first that counts, so that neither lies on the edge of the shade.
func (c LineChart) warmupEnd(lines []Line) float64 {
	last := math.Inf(-1)
	for _, line := range lines {
		for _, p := range line.Points {
			if p.X < *c.Counted {
				last = max(last, c.X.position(p.X))
			}
		}
	}
	if !finite(last) {
		return last
	}
	return (last + c.X.position(*c.Counted)) / 2
}

func (c LineChart) fit(lines []Line) (x, y *span) {
	low, high := Point{math.Inf(1), math.Inf(1)}, Point{math.Inf(-1), math.Inf(-1)}
	for _, line := range lines {
		for _, p := range line.Points {
			x, y := c.X.position(p.X), c.Y.position(p.Y)
			low, high = Point{min(low.X, x), min(low.Y, y)}, Point{max(high.X, x), max(high.Y, y)}
		}
	}
	if !c.Y.Log {
		low.Y = min(low.Y, 0)
	}
	if !c.X.Log && c.X.isAmount() {
		low.X = min(low.X, 0)
	}
	const room = 64 // characters along the X axis
	x = c.X.fit(low.X, high.X, room)
	if values := c.X.measured(lines); values != nil {
		x.ticks = c.X.ticksAt(values, x, room)
	}
	return x, c.Y.fit(low.Y, high.Y, math.MaxInt)
}

func (c LineChart) plot(on canvas, lines []Line, pens []pen) {
	points := make([][][2]int, len(lines))
	for i, line := range lines {
		for _, p := range line.Points {
			x, y := on.at(c.X.position(p.X), c.Y.position(p.Y))
			points[i] = append(points[i], [2]int{x, y})
		}
	}
	// A solid line would cover those below it, so it goes first.
	for _, solid := range []bool{true, false} {
		for i, pen := range pens {
			if solid == (pen.dashes == nil) {
				pen.stroke(on, points[i])
			}
		}
	}
	for i, pen := range pens {
		pen.mark(on, marked(points[i], i, len(pens))...)
	}
}

// marked returns the points that get a marker: all, or of a long line a few,
// which differ from one line to the next.
func marked(points [][2]int, line, lines int) (few [][2]int) {
	const some = 6
	if len(points) <= fewPoints {
		return points
	}
	for i := range some {
		few = append(few, points[((i*lines+line)*2+1)*len(points)/(2*some*lines)])
	}
	return few
}

func (c LineChart) table() Table {
	t := Table{Columns: []string{"series", c.X.heading("x"), c.Y.heading(cmp.Or(c.Title, "y"))}}
	if c.Counted != nil {
		t.Columns = append(t.Columns, "warm-up")
	}
	for _, line := range c.Lines {
		for _, p := range line.Points {
			row := []string{line.Name, Float(p.X), Float(p.Y)}
			if c.Counted != nil {
				row = append(row, strconv.FormatBool(p.X < *c.Counted))
			}
			t.Add(row...)
		}
	}
	return t
}
