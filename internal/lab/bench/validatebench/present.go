package validatebench

import (
	"fmt"
	"io"
	"slices"

	"github.com/dustin/go-humanize/english"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report"
)

var labels = map[string]string{
	gethName:      "geth ExecuteStateless",
	statelessName: "ours, no cache",
	shallowName:   "ours, with cache",
	inTurnName:    "ours, with cache, in turn",
	floorName:     "floor: EVM alone, in turn",
}

func (o *Outcome) label(r Result) string {
	if r.Validator == shallowName && len(o.Sweep) > 0 {
		return "ours, " + report.Percent(r.HitRate) + " hits"
	}
	if r.Validator == inTurnName && len(o.Sweep) > 0 {
		return "ours, " + report.Percent(r.HitRate) + " hits, in turn"
	}
	return labels[r.Validator]
}

func (r Result) senders() string {
	if r.Recovery {
		return "recovered"
	}
	return "known"
}

func (o *Outcome) table() report.Table {
	t := report.Table{Columns: []string{"validator", "senders", "time", "spread", "CPU", "Mgas/s", "allocated", "speed-up"}}
	for _, r := range o.Results {
		t.Add(o.label(r), r.senders(), report.Seconds(r.Ms/1000), r.Spread.Range(), report.Seconds(r.CPUMs/1000),
			report.Number(r.GasPerSecond/1e6), report.Bytes(r.Allocated), bench.Times(r.Speedup))
	}
	return t
}

func (o *Outcome) notes() []string {
	notes := []string{
		fmt.Sprintf("Workload: %s.", report.Printable(o.Workload)),
		fmt.Sprintf("Figures are a block's mean (blocks: %s, of %s gas), and medians of the rounds (%d). All but the floor gave the headers' roots.", report.Count(o.Blocks), report.Count(o.Gas), o.Rounds),
		o.witnessNote(),
		"Ours includes decoding the witness, the header and body checks, eviction and pruning. ExecuteStateless does none of them.",
	}
	if o.InTurnMs > 0 {
		notes = append(notes, "Blocks come with their access lists, decoded, by which go-ethereum and ours run the transactions side by side. In turn, ours is given no list.")
	}
	for _, r := range o.Results {
		if r.Validator == shallowName && r.CriticalMs > 0 {
			notes = append(notes, fmt.Sprintf("With the cache at %s hits and senders %s, the critical path, which more cores cannot shorten, is %s of %s of CPU.",
				report.Percent(r.HitRate), r.senders(), report.Seconds(r.CriticalMs/1000), report.Seconds(r.CPUMs/1000)))
		}
	}
	if len(o.Sweep) > 1 {
		notes = append(notes, "Break-even hit rate, in time, against ours with no cache: "+o.breakEvenText()+".")
	}
	return append(notes, o.Notes...)
}

// witnessNote gives the witness at each hit rate.
func (o *Outcome) witnessNote() string {
	points := o.Sweep
	if len(points) == 0 {
		points = []Point{{HitRate: o.HitRate, WitnessBytes: o.WitnessBytes}}
	}
	var sizes []string
	for _, p := range points {
		sizes = append(sizes, report.Bytes(p.WitnessBytes)+" at "+report.Percent(p.HitRate)+" hits")
	}
	return fmt.Sprintf("A block's witness is %s, against %s with no cache.", english.OxfordWordSeries(sizes, "and"), report.Bytes(o.StatelessWitnessBytes))
}

func (o *Outcome) breakEvenText() string {
	switch {
	case o.BreakEven == nil:
		return "not reached"
	case *o.BreakEven == o.Sweep[0].HitRate:
		return "at most " + report.Percent(*o.BreakEven)
	}
	return report.Percent(*o.BreakEven)
}

func (o *Outcome) sweepSection() report.Section {
	times, bytes := report.Line{Name: "with the cache"}, report.Line{Name: "with the cache"}
	for _, p := range o.Sweep {
		times.Add(p.HitRate, p.ShallowMs/1000)
		bytes.Add(p.HitRate, float64(p.WitnessBytes))
	}
	level := func(name string, y float64) report.Line {
		return report.Line{Name: name, Dashed: true, Points: []report.Point{{X: o.Sweep[0].HitRate, Y: y}, {X: o.Sweep[len(o.Sweep)-1].HitRate, Y: y}}}
	}
	hitRate := report.Axis{Label: "hit rate (modelled)", Format: report.Percent}
	return report.Section{Title: "By hit rate", Caveats: []string{"senders known"}, Charts: []report.Chart{
		report.LineChart{
			Title: "Time for a block; break-even " + o.breakEvenText(), X: hitRate, Y: report.Axis{Label: "time", Format: report.Seconds},
			Lines: []report.Line{times, level("with no cache", o.StatelessMs/1000), level(labels[floorName], o.EVMMs/1000)},
		},
		report.LineChart{
			Title: "Witness for a block", X: hitRate, Y: report.Axis{Label: "witness", Format: report.Bytes[float64]},
			Lines: []report.Line{bytes, level("with no cache", float64(o.StatelessWitnessBytes))},
		},
	}}
}

// WriteText writes the figures as a table.
func (o *Outcome) WriteText(w io.Writer) error {
	return bench.WriteText(w, o.table(), o.notes(), o.Machine)
}

// Page presents the figures with a chart.
func (o *Outcome) Page() report.Page {
	page := report.Page{Title: "Validating a block", Subtitle: o.Machine.String(), Notes: o.notes()}
	page.Inputs, page.Blocks = o.Workload, report.BlockRange(o.Blocks, o.FirstBlock, o.LastBlock)
	page.Caveats = slices.Concat(o.caveats, []string{"mean of " + report.CountOf(o.Blocks, "block"), o.Machine.String()})
	chart := report.BarChart{Title: "Time for a block", Value: report.Axis{Format: report.Seconds}}
	for _, r := range o.Results {
		if r.Validator == gethName {
			chart.Bars = append(chart.Bars, report.Bars{Name: "senders " + r.senders()})
		}
		bars := &chart.Bars[len(chart.Bars)-1]
		bars.Values = append(bars.Values, r.Ms/1000)
		if !r.Recovery {
			chart.Categories = append(chart.Categories, o.label(r))
			detail := fmt.Sprintf("%s Mgas/s, speed-up %s", report.Number(r.GasPerSecond/1e6), bench.Times(r.Speedup))
			page.Headlines = append(page.Headlines, report.Headline{Label: o.label(r), Value: report.Seconds(r.Ms / 1000), Detail: detail})
		}
	}
	page.Sections = []report.Section{{Title: "Validators", Charts: []report.Chart{chart}, Tables: []report.Table{o.table()}}}
	if len(o.Sweep) > 1 {
		page.Sections = append(page.Sections, o.sweepSection())
	}
	return page
}
