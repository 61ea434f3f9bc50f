package keccakbench

import (
	"fmt"
	"io"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report"
)

// WriteText writes the figures as a table.
func (o *Outcome) WriteText(w io.Writer) error {
	return bench.WriteText(w, o.table(), o.notes(), o.Machine)
}

func (o *Outcome) notes() []string {
	return []string{
		fmt.Sprintf("Times are medians (rounds: %d) for one hash. All kernels gave go-ethereum's sums.", o.Rounds),
		"Each kernel runs on one core. auto is what the validator uses: the fastest, on all cores if the batch is large.",
	}
}

func (o *Outcome) table() report.Table {
	t := report.Table{Columns: []string{"batch", "inputs", "kernel", "lanes", "time", "spread", "CPU", "MB/s", "speed-up"}}
	for _, r := range o.Results {
		t.Add(r.Batch, report.Count(r.Inputs), r.Kernel, report.Count(r.Lanes), report.Seconds(r.NsPerHash/1e9),
			bench.Spread{Median: r.NsPerHash, Min: r.MinNsPerHash, Max: r.MaxNsPerHash}.Range(),
			report.Seconds(r.CPUNsPerHash/1e9), report.Number(r.MBPerSecond), bench.Times(r.Speedup))
	}
	return t
}

// Page presents the figures with a chart.
func (o *Outcome) Page() report.Page {
	page := report.Page{Title: "Keccak-256 on vector lanes", Subtitle: o.Machine.String(), Notes: o.notes()}
	page.Inputs = "seeded random bytes"
	page.Caveats = []string{"random bytes, hashing alone", "auto may use all cores, the others use one", o.Machine.String()}
	chart := report.BarChart{Title: "Speed-up over go-ethereum", Value: report.Axis{Format: func(v float64) string { return fmt.Sprintf("%.3g×", v) }}}
	for _, r := range o.Results {
		if !slices.Contains(chart.Categories, r.Batch) {
			chart.Categories = append(chart.Categories, r.Batch)
		}
		if len(chart.Categories) == 1 {
			chart.Bars = append(chart.Bars, report.Bars{Name: r.Kernel})
			page.Headlines = append(page.Headlines, report.Headline{
				Label: r.Kernel, Value: bench.Times(r.Speedup), Detail: report.Number(r.MBPerSecond) + " MB/s of " + r.Batch,
			})
		}
		bars := &chart.Bars[slices.IndexFunc(chart.Bars, func(b report.Bars) bool { return b.Name == r.Kernel })]
		bars.Values = append(bars.Values, r.Speedup)
	}
	page.Sections = []report.Section{{Title: "Kernels", Charts: []report.Chart{chart}, Tables: []report.Table{o.table()}}}
	return page
}
