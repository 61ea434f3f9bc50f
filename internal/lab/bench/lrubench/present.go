package lrubench

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report"
)

// WriteText writes the figures as a table.
func (o *Outcome) WriteText(w io.Writer) error {
	return bench.WriteText(w, table(o.Results), o.notes(), o.Machine)
}

func (o *Outcome) notes() []string {
	notes := []string{
		fmt.Sprintf("%s of %d operations on %d-byte keys, %.2f blocks a height, retained %d behind the head.",
			report.CountOf(o.Blocks, "block"), o.OpsPerBlock, o.KeyBytes, o.BlocksPerHeight, o.Retain),
		fmt.Sprintf("Figures are medians (rounds: %d) with garbage collection included; all but memory retained are for one block.", o.Rounds),
		"ephemeral is go-ethereum's LRU, which keeps no versions. All structures gave its answers.",
	}
	if o.cutShort() {
		notes = append(notes, "Runs with fewer blocks met the time limit; under about 30 blocks they also retain fewer versions.")
	}
	return notes
}

func (o *Outcome) cutShort() bool {
	return slices.ContainsFunc(o.Results, func(r Result) bool { return r.Blocks < o.Blocks })
}

// settings describes those that the results share, which their charts do not show.
func settings(results []Result) string {
	var shared []string
	for _, text := range []func(Result) string{
		func(r Result) string { return report.CountOf(r.Cache, "entry") },
		func(r Result) string { return report.Percent(r.HitRate) + " hits" },
		func(r Result) string { return report.Percent(r.PutShare) + " puts" },
	} {
		if !slices.ContainsFunc(results, func(r Result) bool { return text(r) != text(results[0]) }) {
			shared = append(shared, text(results[0]))
		}
	}
	return strings.Join(shared, ", ")
}

func table(results []Result) report.Table {
	t := report.Table{Columns: []string{"cache", "hits", "puts", "structure", "time", "spread", "ratio", "CPU", "allocated", "retained", "blocks"}}
	for _, r := range results {
		t.Add(report.Count(r.Cache), report.Percent(r.HitRate), report.Percent(r.PutShare), r.Structure,
			report.Seconds(r.MsPerBlock/1000),
			bench.Spread{Median: r.MsPerBlock, Min: r.MinMsPerBlock, Max: r.MaxMsPerBlock}.Range(),
			bench.Times(r.TimesEphemeral), report.Seconds(r.CPUMsPerBlock/1000),
			report.Bytes(r.AllocatedBytesPerBlock), report.Bytes(r.RetainedBytes), report.Count(r.Blocks))
	}
	return t
}

func (o *Outcome) where(keep func(Point) bool) []Result {
	return slices.DeleteFunc(slices.Clone(o.Results), func(r Result) bool { return !keep(r.Point) })
}

// A figure is something to chart.
type figure struct {
	title  string
	format func(float64) string
	of     func(Result) float64
}

var (
	timeFigure      = figure{"Time a block", report.Seconds, func(r Result) float64 { return r.MsPerBlock / 1000 }}
	allocatedFigure = figure{"Allocated a block", report.Bytes[float64], func(r Result) float64 { return float64(r.AllocatedBytesPerBlock) }}
	retainedFigure  = figure{"Retained by all versions", report.Bytes[float64], func(r Result) float64 { return float64(r.RetainedBytes) }}
)

// Page presents the figures with charts.
func (o *Outcome) Page() report.Page {
	page := report.Page{Title: "Persistent LRUs under forks", Subtitle: o.Machine.String(), Notes: o.notes()}
	page.Inputs, page.Blocks = "generated operations on a tree of forks", report.Count(o.Blocks)+", made up"
	page.Caveats = []string{
		fmt.Sprintf("a model: generated blocks of %d operations on %d-byte keys", o.OpsPerBlock, o.KeyBytes),
		"no trie, no EVM", "ephemeral keeps no versions", o.Machine.String(),
	}
	if o.cutShort() {
		page.Caveats = append(page.Caveats, "some runs met the time limit")
	}
	main := o.where(func(p Point) bool { return p == StudyPoint })
	if len(main) == 0 {
		main = o.where(func(p Point) bool { return p == o.Results[0].Point })
	}
	for _, r := range main {
		detail := bench.Times(r.TimesEphemeral) + " ephemeral"
		if r.Structure == Ephemeral {
			detail = "the floor"
		}
		page.Headlines = append(page.Headlines, report.Headline{Label: r.Structure, Value: report.Seconds(timeFigure.of(r)), Detail: detail})
	}
	page.Sections = []report.Section{{
		Title: "At " + report.Count(main[0].Cache) + " entries",
		Text: []string{"The workload is that of Tsun-Che Tsai's study of shallow state (National Taiwan University, 2020), " +
			"whose order tree, in C++ on a Ryzen 2700X, took 1.241 ms a block at 30,000 entries."},
		Caveats: []string{settings(main)},
		Charts:  []report.Chart{barChart(main, timeFigure), barChart(main, retainedFigure)},
		Tables:  []report.Table{table(main)},
	}}

	s := StudyPoint
	for _, sweep := range []struct {
		axis    report.Axis
		x       func(Result) float64
		keep    func(Point) bool
		figures []figure
	}{{
		report.Axis{Label: "Capacity", Log: true},
		func(r Result) float64 { return float64(r.Cache) },
		func(p Point) bool { return p.HitRate == s.HitRate && p.PutShare == s.PutShare },
		[]figure{timeFigure, allocatedFigure},
	}, {
		report.Axis{Label: "Hit rate", Format: report.Percent},
		func(r Result) float64 { return r.HitRate },
		func(p Point) bool { return p.Cache == s.Cache && p.PutShare == s.PutShare },
		[]figure{timeFigure},
	}, {
		report.Axis{Label: "Share of puts", Format: report.Percent},
		func(r Result) float64 { return r.PutShare },
		func(p Point) bool { return p.Cache == s.Cache && p.HitRate == s.HitRate },
		[]figure{timeFigure},
	}} {
		results := o.where(sweep.keep)
		if len(results) <= len(main) {
			continue
		}
		slices.SortStableFunc(results, func(a, b Result) int { return cmp.Compare(sweep.x(a), sweep.x(b)) })
		section := report.Section{Title: sweep.axis.Label, Caveats: []string{settings(results)}, Tables: []report.Table{table(results)}}
		for _, f := range sweep.figures {
			section.Charts = append(section.Charts, lineChart(results, sweep.axis, sweep.x, f))
		}
		page.Sections = append(page.Sections, section)
	}
	return page
}

func barChart(results []Result, f figure) report.BarChart {
	chart := report.BarChart{Title: f.title, Value: report.Axis{Format: f.format}, Bars: []report.Bars{{Name: f.title}}}
	for _, r := range results {
		chart.Categories = append(chart.Categories, r.Structure)
		chart.Bars[0].Values = append(chart.Bars[0].Values, f.of(r))
	}
	return chart
}

func lineChart(results []Result, axis report.Axis, x func(Result) float64, f figure) report.LineChart {
	chart := report.LineChart{Title: f.title, X: axis, Y: report.Axis{Label: f.title, Log: true, Format: f.format}}
	for _, r := range results {
		i := slices.IndexFunc(chart.Lines, func(l report.Line) bool { return l.Name == r.Structure })
		if i < 0 {
			i = len(chart.Lines)
			chart.Lines = append(chart.Lines, report.Line{Name: r.Structure, Dashed: r.Structure == Ephemeral})
		}
		chart.Lines[i].Add(x(r), f.of(r))
	}
	return chart
}
