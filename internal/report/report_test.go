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
