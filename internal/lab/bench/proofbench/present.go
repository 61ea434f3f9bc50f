package proofbench

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/report"
)

func (r Result) label() string {
	switch {
	case r.Method == hit:
		return "cache hit"
	case r.Method == cold:
		return "batch proof, no cache"
	case r.Method == warmMiss:
		return "miss on a warm cache"
	case r.Method == geth && r.Operation == "read":
		return "geth trie.VerifyProof"
	}
	return "geth trie on the proofs"
}

func (b BreakEven) text() string {
	if b.Time == nil {
		return "never"
	}
	return report.Percent(*b.Time)
}

func (o *Outcome) table() report.Table {
	t := report.Table{Columns: []string{"operation", "method", "time", "spread", "CPU", "witness", "speed-up"}}
	rows := slices.SortedStableFunc(slices.Values(o.Results), func(a, b Result) int { return cmp.Compare(a.Operation, b.Operation) })
	for _, r := range rows {
		t.Add(r.Operation, r.label(), report.Seconds(r.Ms/1000), r.Spread.Range(), report.Seconds(r.CPUMs/1000),
			report.Bytes(r.WitnessBytes), bench.Times(r.Speedup))
	}
	return t
}

func (o *Outcome) notes() []string {
	return []string{
		fmt.Sprintf("Each figure is for %s of %s in a stand-in state: the median of %s.",
			report.CountOf(o.Accounts, "account"), report.Count(o.StateAccounts), report.CountOf(o.Rounds, "round")),
		"Proofs include hashing their nodes, and writes the new root. All methods gave the same nonces and roots.",
		fmt.Sprintf("A hit or a miss includes making the next cache of %s entries: touching, evicting and pruning.", report.Count(o.Cache)),
		fmt.Sprintf("Break-even hit rate, in time, against the batch proof with no cache: %s for reads, %s for writes.",
			o.BreakEven[0].text(), o.BreakEven[1].text()),
	}
}

// WriteText writes the figures as a table.
func (o *Outcome) WriteText(w io.Writer) error {
	return bench.WriteText(w, o.table(), o.notes(), o.Machine)
}

// Page presents the figures with charts.
func (o *Outcome) Page() report.Page {
	page := report.Page{Title: "A cache hit against a proof", Subtitle: o.Machine.String(), Notes: o.notes()}
	page.Inputs = "a stand-in state of " + report.CountOf(o.StateAccounts, "account")
	page.Caveats = []string{
		report.CountOf(o.Accounts, "account") + " of " + page.Inputs, "no EVM ran", "no slots or code",
		"a cache of " + report.CountOf(o.Cache, "entry"), o.Machine.String(),
	}
	var charts []report.Chart
	for _, even := range o.BreakEven {
		bars := report.BarChart{Title: "Time to " + even.Operation + " a batch", Value: report.Axis{Format: report.Seconds}, Bars: []report.Bars{{Name: "time"}}}
		seconds := make(map[string]float64)
		for _, r := range o.Results {
			if r.Operation != even.Operation {
				continue
			}
			seconds[r.Method] = r.Ms / 1000
			bars.Categories, bars.Bars[0].Values = append(bars.Categories, r.label()), append(bars.Bars[0].Values, r.Ms/1000)
		}
		onTrie := cmp.Or(seconds[gethTrie], seconds[geth])
		page.Headlines = append(page.Headlines, report.Headline{Label: even.Operation + " hit", Value: bench.Times(onTrie / seconds[hit]), Detail: "as fast as go-ethereum's trie on the proofs"})
		page.Headlines = append(page.Headlines, report.Headline{Label: even.Operation + " break-even", Value: even.text(), Detail: "hit rate, against no cache"})
		line := func(name string, atNone, atAll float64) report.Line {
			return report.Line{Name: name, Points: []report.Point{{X: 0, Y: atNone}, {X: 1, Y: atAll}}}
		}
		charts = append(charts, bars, report.LineChart{
			Title: "Time to " + even.Operation + " a batch, by hit rate (interpolated); break-even " + even.text(),
			X:     report.Axis{Label: "hit rate", Format: report.Percent}, Y: report.Axis{Label: "time", Format: report.Seconds},
			Lines: []report.Line{line("with a cache", seconds[warmMiss], seconds[hit]), line("with none", seconds[cold], seconds[cold])},
		})
	}
	page.Sections = []report.Section{{Title: "Methods", Charts: charts, Tables: []report.Table{o.table()}}}
	return page
}
