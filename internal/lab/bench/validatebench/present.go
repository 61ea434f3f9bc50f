package validatebench

import (
	"fmt"
	"io"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report"
)

var labels = map[string]string{
	gethName:      "geth ExecuteStateless",
	statelessName: "ours, no cache",
	shallowName:   "ours, with cache",
	floorName:     "floor: EVM on flat state",
}

func (r Result) senders() string {
	if r.Recovery {
		return "recovered"
	}
	return "known"
}

func (o *Outcome) table() report.Table {
	t := report.Table{Columns: []string{"validator", "senders", "time", "spread", "CPU", "allocated", "speed-up"}}
	for _, r := range o.Results {
		t.Add(labels[r.Validator], r.senders(), report.Seconds(r.Ms/1000), r.Spread.Range(), report.Seconds(r.CPUMs/1000),
			report.Bytes(r.Allocated), bench.Times(r.Speedup))
	}
	return t
}

func (o *Outcome) notes() []string {
	return append([]string{
		fmt.Sprintf("Workload: %s.", report.Printable(o.Workload)),
		fmt.Sprintf("Figures are a block's mean (blocks: %s), and medians of the rounds (%d). The three validators gave the headers' roots.", report.Count(o.Blocks), o.Rounds),
		fmt.Sprintf("Hit rate %s; witness %s a block, against %s with no cache.", report.Percent(o.HitRate), report.Bytes(o.WitnessBytes), report.Bytes(o.StatelessWitnessBytes)),
		"Ours includes decoding the witness, the header and body checks, eviction and pruning. ExecuteStateless does none of them.",
	}, o.Notes...)
}

// WriteText writes the figures as a table.
func (o *Outcome) WriteText(w io.Writer) error {
	return bench.WriteText(w, o.table(), o.notes(), o.Machine)
}

// Page presents the figures with a chart.
func (o *Outcome) Page() report.Page {
	page := report.Page{Title: "Validating a block", Subtitle: o.Machine.String(), Notes: o.notes()}
	chart := report.BarChart{Title: "Time for a block", Value: report.Axis{Format: report.Seconds}}
	for i, r := range o.Results {
		if i%len(validators) == 0 {
			chart.Bars = append(chart.Bars, report.Bars{Name: "senders " + r.senders()})
		}
		bars := &chart.Bars[len(chart.Bars)-1]
		bars.Values = append(bars.Values, r.Ms/1000)
		if !r.Recovery {
			chart.Categories = append(chart.Categories, labels[r.Validator])
			page.Headlines = append(page.Headlines, report.Headline{Label: labels[r.Validator], Value: report.Seconds(r.Ms / 1000), Detail: "speed-up " + bench.Times(r.Speedup)})
		}
	}
	page.Sections = []report.Section{{Title: "Validators", Charts: []report.Chart{chart}, Tables: []report.Table{o.table()}}}
	return page
}
