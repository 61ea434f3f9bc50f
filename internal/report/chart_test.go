package report

import (
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"html"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		axis      Axis
		low, high float64
		want      string
	}{
		{Axis{}, 0, 0.55, "0|0.1|0.2|0.3|0.4|0.5"},
		{Axis{Format: Percent}, 0, 1, "0|20%|40%|60%|80%|100%"},
		{Axis{Format: Percent}, 0.69, 0.72, "69%|69.5%|70%|70.5%|71%|71.5%|72%"},
		{Axis{Format: Bytes[float64]}, 0, 1.5e6, "0|500 KB|1 MB|1.5 MB"},
		{Axis{Whole: true}, 7, 9, "7|8|9"},
		{Axis{Whole: true}, 20615532, 20615581, "20,615,540|20,615,550|20,615,560|20,615,570|20,615,580"},
		{Axis{Log: true}, 2, 6, "100|1,000|10,000|100,000|1,000,000"},
		{Axis{Log: true}, math.Log10(3000), math.Log10(90000), "5,000|10,000|20,000|50,000"},
	} {
		var labels []string
		for _, tick := range c.axis.fit(c.low, c.high, 64).ticks {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, "|"); got != c.want {
			t.Errorf("ticks from %v to %v are %s, want %s", c.low, c.high, got, c.want)
		}
	}
}

func TestAxesFitAnyRange(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 3000 {
		axis := []Axis{{}, {Whole: true}, {Format: Percent}, {Format: Seconds}, {Log: true}, {Log: true, Format: Bytes[float64]}}[rng.IntN(6)]
		least := math.Pow(10, 12*rng.Float64()-3)
		low, high := axis.position(least), axis.position(least*(1+float64(rng.IntN(5))*math.Pow(10, 10*rng.Float64()-7)))
		s := axis.fit(low, high, 64)
		if s.Min > low || s.Max < high || !legible(s.ticks, 64) || s.ticks[0].Value < s.Min || s.ticks[len(s.ticks)-1].Value > s.Max {
			t.Fatalf("%+v from %v to %v: %+v", axis, low, high, s)
		}
		if !axis.Whole && least > 10 && high > 1.5*low && s.Max-s.Min > 1.3*(high-low) {
			t.Fatalf("%+v from %v to %v wastes room: %+v", axis, low, high, s)
		}
	}
}

// through returns a line with the given X values.
func through(name string, xs ...float64) Line {
	line := Line{Name: name}
	for _, x := range xs {
		line.Add(x, 1)
	}
	return line
}

func TestAxesStartAtZero(t *testing.T) {
	lines := []Line{{Points: []Point{{650e3, 705e3}, {900e3, 2.32e6}}}}
	bytes := Axis{Format: Bytes[float64]}
	for name, c := range map[string]struct {
		axis         Axis
		xZero, yZero bool
	}{
		"bytes":       {bytes, true, true},
		"seconds":     {Axis{Format: Seconds}, true, true},
		"counts":      {Axis{Whole: true}, false, true},
		"shares":      {Axis{Format: Percent}, false, true},
		"logarithmic": {Axis{Format: bytes.Format, Log: true}, false, false},
	} {
		x, y := LineChart{X: c.axis, Y: c.axis}.fit(lines)
		if got := x.Min == 0 && x.ticks[0].Label == "0"; got != c.xZero {
			t.Errorf("%s: X is %+v", name, x)
		}
		if got := y.Min == 0 && y.ticks[0].Label == "0"; got != c.yZero {
			t.Errorf("%s: Y is %+v", name, y)
		}
	}
}

func TestMeasuredPointsHaveTicks(t *testing.T) {
	capacities, memory := through("lru", 3000, 10_000, 30_000, 90_000), Axis{Format: Bytes[float64]}
	level := through("bound", 3000, 5555, 90_000)
	level.Dashed = true
	for name, c := range map[string]struct {
		axis  Axis
		lines []Line
		want  string
	}{
		"capacities":          {Axis{Log: true}, []Line{level, capacities}, "3,000|10,000|30,000|90,000"},
		"a lone point, near":  {Axis{Log: true}, []Line{through("recent", 8734.56), capacities}, "3,000||10,000|30,000|90,000"},
		"a lone point, apart": {Axis{Log: true}, []Line{through("recent", 1234.56), capacities}, "1,235|3,000|10,000|30,000|90,000"},
		"crowded":             {Axis{}, []Line{through("a", 100, 101, 150, 199, 200)}, "100||150||200"},
		"amounts":             {memory, []Line{through("lru", 5e6, 106.3e6, 735e6, 916e6)}, "0||106 MB|735 MB|916 MB"},
		"amounts that differ": {memory, []Line{through("lru", 106e6, 735e6), through("fifo", 98e6, 760e6)}, "0|200 MB|400 MB|600 MB"},
		"more than a few":     {Axis{}, []Line{through("a", 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 23)}, "5|10|15|20"},
	} {
		x, _ := LineChart{X: c.axis}.fit(c.lines)
		var labels []string
		for _, tick := range x.ticks {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, "|"); got != c.want {
			t.Errorf("%s: the ticks are %s, want %s", name, got, c.want)
		}
	}
}

func TestWarmupEndsBetweenTwoPoints(t *testing.T) {
	for counted, want := range map[float64]float64{7: math.Inf(-1), 9: 8.5, math.Inf(1): math.Inf(1)} {
		if got := (LineChart{Counted: &counted}).warmupEnd([]Line{through("a", 7, 8, 9)}); got != want {
			t.Errorf("counted from %v, the shade ends at %v, want %v", counted, got, want)
		}
	}
}

func TestBarsOfSharesHaveNoTickPastTheWhole(t *testing.T) {
	ticks := BarChart{Categories: []string{strings.Repeat("x", 45)}, Value: Axis{Format: Percent}}.fit(1).ticks
	if last := ticks[len(ticks)-1].Label; last != "100%" {
		t.Errorf("the last tick is %s", last)
	}
}

func TestLinesDifferWithoutColor(t *testing.T) {
	var chart LineChart
	for i := range 100 {
		chart.Lines = append(chart.Lines, Line{Name: fmt.Sprint(i / 2), Points: make([]Point, 2), Dashed: i%25 == 7})
	}
	page, seen := chooseStyles([]Chart{chart}), make(map[string]bool)
	for i, id := range chart.series(page) {
		p := page.of[id].pen(2)
		look := fmt.Sprint(p.dashes, p.marker)
		if seen[look] {
			t.Errorf("line %d looks like an earlier one", i)
		}
		seen[look] = true
	}
}

// downloads returns the files that a page offers, by name.
func downloads(t *testing.T, page Page) map[string]string {
	t.Helper()
	var out strings.Builder
	if err := page.WriteHTML(&out); err != nil {
		t.Fatal(err)
	}
	files := make(map[string]string)
	for _, link := range regexp.MustCompile(`download="(.*?)" href="data:[^,]*,(.*?)"`).FindAllStringSubmatch(out.String(), -1) {
		content, err := base64.StdEncoding.DecodeString(html.UnescapeString(link[2]))
		if err != nil {
			t.Fatal(err)
		}
		files[link[1]] = string(content)
	}
	return files
}

func TestChartsStandAlone(t *testing.T) {
	points := []Point{{7, 0.25}, {8, 0.5}}
	files := downloads(t, Page{
		Inputs: "lists/", Blocks: BlockRange(2, 7, 8), Origin: Origin{[]string{"shallownode", "replay"}, "v9"},
		Caveats: []string{"=stand-in, <b>", ""},
		Sections: []Section{{Caveats: []string{"no EVM"}, Charts: []Chart{
			LineChart{
				Title: "Hits & misses", X: Axis{Label: "block"}, Y: Axis{Label: "hit rate", Format: Percent}, Counted: new(8.0),
				Lines: []Line{{Name: "lru", Points: points}, {Name: "=<b>\x00", Points: points}},
			},
			BarChart{Title: "Time", Categories: []string{"a"}, Value: Axis{Format: Seconds}, Bars: []Bars{{"ours", []float64{0.002}}}},
		}}, {Charts: []Chart{
			LineChart{Title: "Log", X: Axis{Label: "size", Log: true}, Y: Axis{Log: true}, Lines: []Line{{Points: points[:1]}}},
		}}},
	})
	for name, want := range map[string]string{
		"1-hits-misses.csv": "series,block,hit rate (share of 1),warm-up,command,caveats\n" +
			"lru,7,0.25,true,shallownode replay,\"'=stand-in, <b>; no EVM\"\nlru,8,0.5,false,,\n'=<b>\x00,7,0.25,true,,\n'=<b>\x00,8,0.5,false,,\n",
		"2-time.csv": "series,category,Time (seconds),command,caveats\nours,a,0.002,shallownode replay,\"'=stand-in, <b>; no EVM\"\n",
		"3-log.csv":  "series,size,Log,command,caveats\n,7,0.25,shallownode replay,\"'=stand-in, <b>\"\n",
	} {
		if files[name] != want {
			t.Errorf("%s is %q, want %q", name, files[name], want)
		}
	}
	for name, texts := range map[string][]string{
		"1-hits-misses.svg": {"Hits & misses", "block", "hit rate", "lru", "=<b> (same as lru)", "warm-up, not counted", "=stand-in, <b>; no EVM"},
		"2-time.svg":        {"Time", "ours", "a", "2.00 ms", "=stand-in, <b>; no EVM"},
		"3-log.svg":         {"size, logarithmic", "logarithmic", "=stand-in, <b>"},
	} {
		var svg struct {
			XMLName xml.Name `xml:"http://www.w3.org/2000/svg svg"`
			Desc    string   `xml:"desc"`
			Texts   []string `xml:"text"`
		}
		if err := xml.Unmarshal([]byte(files[name]), &svg); err != nil || svg.Desc != "Command: shallownode replay; Inputs: lists/; Blocks: 2 (7 to 8); Version: v9" {
			t.Errorf("%s: %q, %v", name, svg.Desc, err)
		}
		for _, text := range texts {
			if !slices.Contains(svg.Texts, text) {
				t.Errorf("%s shows %q, and not %q", name, svg.Texts, text)
			}
		}
	}
}

type picture struct {
	Height int `xml:"height,attr"`
	Texts  []struct {
		X      int    `xml:"x,attr"`
		Y      int    `xml:"y,attr"`
		Length int    `xml:"textLength,attr"`
		Body   string `xml:",chardata"`
	} `xml:"text"`
}

func readPicture(t *testing.T, svg string) (p picture) {
	t.Helper()
	if err := xml.Unmarshal([]byte(svg), &p); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestLongTextStaysInThePicture(t *testing.T) {
	const phrases = 30
	files := downloads(t, Page{
		Caveats: append(slices.Repeat([]string{"senders known"}, phrases), strings.Repeat("path/", 40)),
		Sections: []Section{{Charts: []Chart{BarChart{
			Title: "Bytes", Categories: []string{"0xdAC17F958D2ee523a2206206994597C13D831ec7"},
			Value: Axis{Format: Bytes[float64]}, Bars: []Bars{{"ours", []float64{2.34e6}}},
		}}}},
	})
	svg, shown := readPicture(t, files["1-bytes.svg"]), 0
	for _, text := range svg.Texts {
		shown += strings.Count(text.Body, "known")
		if text.X+text.Length > figureWidth || text.Y > 2*svg.Height {
			t.Errorf("%+v is cut off", text)
		}
	}
	if shown != phrases {
		t.Errorf("%d of %d caveats are shown", shown, phrases)
	}
}

func TestMissingBarsAreNotZero(t *testing.T) {
	stack := func(title string, values ...float64) Chart {
		return BarChart{Title: title, Stacked: true, Categories: []string{"a", "b"}, Value: Axis{Format: Seconds}, Bars: []Bars{{"x", values}, {"y", values}}}
	}
	files := downloads(t, Page{Sections: []Section{{Charts: []Chart{stack("one", 1, math.NaN()), stack("none", math.NaN(), math.NaN())}}}})
	if svg := files["1-one.svg"]; !strings.Contains(svg, ">2.00 s<") || strings.Contains(svg, ">0 ns<") {
		t.Errorf("the labels are %+v", readPicture(t, svg).Texts)
	}
	if _, drawn := files["2-none.svg"]; drawn {
		t.Error("a chart with no value is drawn")
	}
}

// Labels of any length end at the axis, in whatever font they are shown.
func TestTextKeepsItsPlaceInAnyFont(t *testing.T) {
	categories := []string{"a", "reads & <writes>", "geth ExecuteStateless"}
	files := downloads(t, Page{Sections: []Section{{Charts: []Chart{
		BarChart{Title: "Time", Categories: categories, Bars: []Bars{{"ours", []float64{1, 2, 3}}}},
	}}}})
	var ends []int
	for _, text := range readPicture(t, files["1-time.svg"]).Texts {
		if text.Length == 0 {
			t.Errorf("%q has no length", text.Body)
		}
		if slices.Contains(categories, text.Body) {
			ends = append(ends, text.X+text.Length)
		}
	}
	// A font's size is written rounded, which can move an end by a pixel.
	if len(ends) != len(categories) || slices.Max(ends)-slices.Min(ends) > 2 {
		t.Errorf("the categories end at %v", ends)
	}
}

func TestCommandLineIsQuotedAndKeepsNoKey(t *testing.T) {
	got := Origin{Command: []string{"x", "--rpc=https://me:key@host/v2/key?key", "http://localhost:8545", "it's here", ""}}.commandLine()
	if want := `x --rpc=https://host/… http://localhost:8545 'it'\''s here' ''`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSeriesKeepTheirLookAcrossAPage(t *testing.T) {
	a, b, bound, limit := through("a", 1, 2), through("b", 1, 3), through("bound", 1, 4), through("limit", 1, 5)
	plainBound := bound
	bound.Dashed, limit.Dashed = true, true
	files := downloads(t, Page{Sections: []Section{{Charts: []Chart{
		LineChart{Lines: []Line{a, bound}},
		LineChart{Lines: []Line{b, limit}},
		LineChart{Lines: []Line{limit, b, plainBound, a}},
		BarChart{Categories: []string{"x"}, Bars: []Bars{{"b", []float64{1}}, {"a", []float64{1}}}},
		BarChart{Categories: []string{"b", "a"}, Bars: []Bars{{"time", []float64{1, 2}}}},
	}}}})
	// strokes returns the dashes and colour of a picture's first series, as they are drawn.
	stroke := regexp.MustCompile(`<path (stroke-dasharray="[^"]*")?[^>]*stroke:(rgb\([^)]*\))`)
	strokes := func(name string, count int) (dashes, colors []string) {
		for _, match := range stroke.FindAllStringSubmatch(files[name], -1) {
			isFrame := match[2] == axisColor.String() || match[2] == gridColor.String() || match[2] == "rgb(255,255,255)"
			if !isFrame && !slices.Contains(colors, match[2]) {
				dashes, colors = append(dashes, match[1]), append(colors, match[2])
			}
		}
		if len(colors) != count {
			t.Fatalf("%s has the colours %v, want %d", name, colors, count)
		}
		return dashes, colors
	}
	dashes1, colors1 := strokes("1.svg", 2) // a, bound
	dashes2, colors2 := strokes("2.svg", 2) // b, limit
	dashes3, colors3 := strokes("3.svg", 4) // a is solid, so it is drawn first
	if want := []string{colors1[0], colors2[1], colors2[0], colors1[1]}; !slices.Equal(colors3, want) {
		t.Errorf("the colours are %v, want %v", colors3, want)
	}
	if want := []string{dashes1[0], dashes2[1], dashes2[0], dashes1[1]}; !slices.Equal(dashes3, want) {
		t.Errorf("the dashes are %v, want %v", dashes3, want)
	}
	if distinct := slices.Compact(slices.Sorted(slices.Values(dashes3))); len(distinct) != 4 {
		t.Errorf("four lines have the dashes %v", distinct)
	}
	for _, name := range []string{"4.svg", "5.svg"} {
		if _, got := strokes(name, 2); !slices.Equal(got, []string{colors2[0], colors1[0]}) {
			t.Errorf("the bars of %s are %v, and the lines %v and %v", name, got, colors2[0], colors1[0])
		}
	}
}

func samplePage(text string) Page {
	return Page{
		Title: text, Subtitle: text, Inputs: text, Blocks: text, Origin: Origin{[]string{text}, text},
		Notes: []string{text}, Headlines: []Headline{{text, "45.4%", text}, {text, "860 KB", ""}},
		Sections: []Section{{
			Title: text, Text: []string{text},
			Charts: []Chart{
				LineChart{Title: text, X: Axis{Label: text, Log: true}, Y: Axis{Label: text, Format: Percent}, Lines: []Line{
					{Name: text, Points: []Point{{0, 0}, {100, 0.1}, {1000, math.NaN()}, {3000, 0.3}, {30000, 0.45}}},
					{Name: text, Points: []Point{{100, 0.5}, {30000, 0.5}}, Dashed: true},
				}},
				BarChart{Title: text, Categories: []string{text, "b", "c"}, Value: Axis{Format: Seconds}, Stacked: true,
					Bars: []Bars{{text, []float64{1, 2, 3}}, {"more", []float64{2, math.NaN(), 1}}}},
				BarChart{Title: text, Categories: []string{text, "b"}, Bars: []Bars{{text, []float64{1, 2}}, {"more", []float64{2, 7}}}},
				LineChart{Title: "one point", Lines: []Line{{Points: []Point{{20615532, 0}}}}},
				LineChart{Title: "no points"},
			},
			Tables: []Table{{Title: text, Columns: []string{text, "n"}, Rows: [][]string{{text, "1"}, {"b", "22"}}}},
		}},
	}
}

func TestPageEscapesAndLoadsNothing(t *testing.T) {
	var out strings.Builder
	if err := samplePage("<script>x</script>").WriteHTML(&out); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]int{"<svg": 4, "No data.": 1, "<script": 0, "src=": 0, "url(": 0, "NaN": 0, "ZgotmplZ": 0} {
		if got := strings.Count(out.String(), text); got != want {
			t.Errorf("the page has %q %d times, want %d", text, got, want)
		}
	}
}
