package report

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{Count(1234567), "1,234,567"},
		{CountOf(1, "block"), "1 block"},
		{CountOf(1000, "block"), "1,000 blocks"},
		{Number(0.012345), "0.0123"},
		{Number(9.996), "10.0"},
		{Number(-12345.6), "-12,346"},
		{Number(math.NaN()), Missing},
		{Percent(0.4536), "45.4%"},
		{Bytes(0), "0 B"},
		{Bytes(999), "999 B"},
		{Bytes(999_600), "1.00 MB"},
		{Bytes(2_540_000.0), "2.54 MB"},
		{Seconds(0.001241), "1.24 ms"},
		{Seconds(4000), "4,000 s"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestTextTable(t *testing.T) {
	table := Table{Title: "Sizes", Columns: []string{"file", "size", "hash"}}
	table.Add("日本", "1.20 µs", "0xab12")
	table.Add("a\x1b[2Jb", Missing, "0x1")
	table.Add("short")
	var got strings.Builder
	if err := table.WriteText(&got); err != nil {
		t.Fatal(err)
	}
	want := "Sizes\nfile       size  hash\n日本    1.20 µs  0xab12\na\ufffd[2Jb        -  0x1\nshort\n"
	if got.String() != want {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func TestCSVKeepsTextAsText(t *testing.T) {
	var out strings.Builder
	table := Table{Rows: [][]string{{"=1+1", " @x", "-2+3", "-2.5", "a,\"b\"\nc", ""}}}
	if err := table.WriteCSV(&out); err != nil {
		t.Fatal(err)
	}
	got, err := csv.NewReader(strings.NewReader(out.String())).Read()
	if want := []string{"'=1+1", "' @x", "'-2+3", "-2.5", "a,\"b\"\nc", ""}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestCreateCSVSparesOtherFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out.csv")
	for content, spared := range map[string]bool{"": false, "a,b\n1,2\n": false, "a,b,c\r\n": false, "from,to\n": true, "\x1f\x8b": true} {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		f, err := CreateCSV(path, []string{"a", "b"})
		f.Discard()
		if (err != nil) != spared {
			t.Errorf("over a file that holds %q: %v", content, err)
		}
	}
}

func TestTicks(t *testing.T) {
	for _, c := range []struct {
		axis      Axis
		low, high float64
		want      string
	}{
		{Axis{}, 0, 0.55, "0|0.1|0.2|0.3|0.4|0.5|0.6"},
		{Axis{}, 0, 0, "0|0.2|0.4|0.6|0.8|1"},
		{Axis{Format: Percent}, 0, 1, "0|20%|40%|60%|80%|100%"},
		{Axis{Format: Bytes[float64]}, 0, 1.4e6, "0|500 KB|1 MB|1.5 MB"},
		{Axis{Whole: true}, 7, 9, "7|8|9"},
		{Axis{Whole: true}, 20615532, 20615581, "20,615,520|20,615,540|20,615,560|20,615,580|20,615,600"},
		{Axis{Log: true}, 2, 4.5, "100|1,000|10,000|100,000"},
	} {
		var labels []string
		for _, tick := range c.axis.horizontalTicks(c.low, c.high, 56) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, "|"); got != c.want {
			t.Errorf("ticks from %v to %v are %s, want %s", c.low, c.high, got, c.want)
		}
	}
}

func TestBarsDoNotDependOnTheUnit(t *testing.T) {
	draw := func(unit float64) string {
		chart := BarChart{Categories: []string{"a", "b"}, Bars: []Bars{{Values: []float64{unit, 5 * unit}}}}
		chart.Value.Format = func(v float64) string { return Number(v / unit) }
		drawn, err := chart.draw(nil)
		if err != nil {
			t.Fatal(err)
		}
		return string(drawn.svg)
	}
	if small, large := draw(0.1), draw(1000); small != large {
		t.Errorf("small values are drawn as\n%s\nand large ones as\n%s", small, large)
	}
}

func TestLinesKeepTheirColors(t *testing.T) {
	known := lineColors{}
	known.assign([]Line{{Name: "a"}, {Name: "b"}, {Name: "c"}})
	if got, want := known.assign([]Line{{Name: "d"}, {Name: "c"}, {Name: "a"}}), []int{1, 2, 0}; !slices.Equal(got, want) {
		t.Errorf("got colours %v, want %v", got, want)
	}
}

func samplePage(text string) Page {
	return Page{
		Title: text, Subtitle: text, Notes: []string{text}, Headlines: []Headline{{text, "45.4%", text}, {text, "860 KB", ""}},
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
