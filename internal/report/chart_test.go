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

func TestLinesDifferWithoutColor(t *testing.T) {
	lines := make([]Line, 100)
	for i := range lines {
		lines[i] = Line{Name: fmt.Sprint(i), Points: make([]Point, 2), Dashed: i%25 == 7}
	}
	seen := make(map[string]bool)
	for i, p := range pens(lines, lineStyles{}.assign(lines)) {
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
		Sections: []Section{{Charts: []Chart{
			LineChart{
				Title: "Hits & misses", X: Axis{Label: "block"}, Y: Axis{Label: "hit rate", Format: Percent}, Counted: new(8.0),
				Lines: []Line{{Name: "lru", Points: points}, {Name: "=<b>\x00", Points: points}},
			},
			BarChart{Title: "Time", Categories: []string{"a"}, Value: Axis{Format: Seconds}, Bars: []Bars{{"ours", []float64{0.002}}}},
		}}},
	})
	for name, want := range map[string]string{
		"1-hits-misses.csv": "series,block,hit rate (share of 1),warm-up\nlru,7,0.25,true\nlru,8,0.5,false\n'=<b>\x00,7,0.25,true\n'=<b>\x00,8,0.5,false\n",
		"2-time.csv":        "series,category,Time (seconds)\nours,a,0.002\n",
	} {
		if files[name] != want {
			t.Errorf("%s is %q, want %q", name, files[name], want)
		}
	}
	for name, texts := range map[string][]string{
		"1-hits-misses.svg": {"Hits & misses", "block", "hit rate", "lru", "=<b> (same as lru)", "warm-up, not counted"},
		"2-time.svg":        {"Time", "ours", "a", "2.00 ms"},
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

// Labels of any length end at the axis, in whatever font they are shown.
func TestTextKeepsItsPlaceInAnyFont(t *testing.T) {
	categories := []string{"a", "reads & <writes>", "geth ExecuteStateless"}
	files := downloads(t, Page{Sections: []Section{{Charts: []Chart{
		BarChart{Title: "Time", Categories: categories, Bars: []Bars{{"ours", []float64{1, 2, 3}}}},
	}}}})
	var svg struct {
		Texts []struct {
			X      int    `xml:"x,attr"`
			Length int    `xml:"textLength,attr"`
			Body   string `xml:",chardata"`
		} `xml:"text"`
	}
	if err := xml.Unmarshal([]byte(files["1-time.svg"]), &svg); err != nil {
		t.Fatal(err)
	}
	var ends []int
	for _, text := range svg.Texts {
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

func TestLinesKeepTheirStyles(t *testing.T) {
	known := lineStyles{}
	known.assign([]Line{{Name: "a"}, {Name: "b"}, {Name: "c"}})
	if got, want := known.assign([]Line{{Name: "d"}, {Name: "c"}, {Name: "a"}}), []int{1, 2, 0}; !slices.Equal(got, want) {
		t.Errorf("got styles %v, want %v", got, want)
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
