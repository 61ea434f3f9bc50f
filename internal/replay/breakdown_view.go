package replay

import (
	"fmt"
	"strconv"

	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/report"
)

// parts are what a witness is made of: two kinds of trie node, and code.
var parts = []struct {
	name string
	of   func(breakdown.Bytes) int
}{
	{"account trie", func(b breakdown.Bytes) int { return b.AccountTrie }},
	{"storage tries", func(b breakdown.Bytes) int { return b.StorageTrie }},
	{"code", func(b breakdown.Bytes) int { return b.Code }},
}

// A view is the witnesses of one cache, or the stateless ones, among a lane's shares.
type view struct {
	name  string
	lane  *lane
	of    func(breakdown.Cost) breakdown.Bytes
	order func(a, b breakdown.Account) int
}

// views returns the stateless view, and then that of each lane with a cache.
func views(lanes ...*lane) []view {
	list := []view{{"stateless", lanes[0], func(c breakdown.Cost) breakdown.Bytes { return c.Full }, dearerStateless}}
	for _, l := range lanes {
		if l.settings.Capacity > 0 {
			list = append(list, view{l.name(), l, func(c breakdown.Cost) breakdown.Bytes { return c.Stripped }, breakdown.Dearer})
		}
	}
	return list
}

func (v view) perBlock(bytes int) float64 { return v.lane.total.perBlock(int64(bytes)) }

func (v view) size(bytes int) string { return report.Bytes(v.perBlock(bytes)) }

func (v view) whole() breakdown.Bytes { return v.of(v.lane.shares.total) }

func (v view) share(bytes int) string {
	return report.Percent(float64(bytes) / float64(v.whole().Total()))
}

// breakdownTables has the parts of every cache, and the depths and contracts of the leading one.
func (s *Summary) breakdownTables() []report.Table {
	leading := views(s.leading())
	tables := []report.Table{partTable(views(s.lanesOf(asked)...)), depthTable(leading)}
	for _, v := range leading {
		tables = append(tables, contractTable(v))
	}
	return tables
}

func partTable(views []view) report.Table {
	t := report.Table{Title: "Witness per block, by part", Columns: []string{"cache"}}
	for _, part := range parts {
		t.Columns = append(t.Columns, part.name, "share")
	}
	for _, v := range views {
		row := []string{v.name}
		for _, part := range parts {
			row = append(row, v.size(part.of(v.whole())), v.share(part.of(v.whole())))
		}
		t.Add(row...)
	}
	return t
}

func depthTable(views []view) report.Table {
	t := report.Table{Title: "Trie nodes per block, by depth in nibbles", Columns: []string{"depth"}}
	for _, v := range views {
		t.Columns = append(t.Columns, v.name+": "+parts[0].name, parts[1].name)
	}
	for depth, cost := range views[0].lane.shares.depths {
		row := []string{strconv.Itoa(depth)}
		for _, v := range views {
			row = append(row, v.size(v.of(cost).AccountTrie), v.size(v.of(cost).StorageTrie))
		}
		t.Add(row...)
	}
	return t
}

func contractTable(v view) report.Table {
	t := report.Table{Title: "The dearest contracts per block: " + v.name, Columns: []string{"account", "witness", "share"}}
	for _, part := range parts {
		t.Columns = append(t.Columns, part.name)
	}
	add := func(name string, b breakdown.Bytes) {
		t.Add(name, v.size(b.Total()), v.share(b.Total()), v.size(b.AccountTrie), v.size(b.StorageTrie), v.size(b.Code))
	}
	rest := v.whole()
	for _, account := range v.lane.shares.dearest(v.order) {
		b := v.of(account.Cost)
		add(account.Address.Hex(), b)
		rest = breakdown.Bytes{AccountTrie: rest.AccountTrie - b.AccountTrie, StorageTrie: rest.StorageTrie - b.StorageTrie, Code: rest.Code - b.Code}
	}
	if others := len(v.lane.shares.accounts) - len(t.Rows); others > 0 {
		add(report.CountOf(others, "other account"), rest)
	}
	return t
}

func (s *Summary) breakdownSection() report.Section {
	section := report.Section{
		Title: "Where the bytes go",
		Text: []string{"Sizes are before encoding. A part that several accounts need is charged to the lowest address, " +
			"so that the shares add up. A root has depth 0."},
		Charts: []report.Chart{partChart(views(s.lanesOf(asked)...))},
		Tables: s.breakdownTables(),
	}
	for _, part := range parts[:2] {
		chart := report.LineChart{
			Title: fmt.Sprintf("Nodes of the %s by depth", part.name), X: report.Axis{Label: "depth (nibbles)", Whole: true},
			Y: report.Axis{Label: "node bytes per block", Format: report.Bytes[float64]},
		}
		for i, v := range views(s.lanesOf(asked)...) {
			line := report.Line{Name: v.name, Dashed: true} // the stateless view comes first
			if i > 0 {
				line = s.line(v.lane, "", nil)
			}
			for depth, cost := range v.lane.shares.depths {
				line.Add(float64(depth), v.perBlock(part.of(v.of(cost))))
			}
			chart.Lines = append(chart.Lines, line)
		}
		section.Charts = append(section.Charts, chart)
	}
	return section
}

func partChart(views []view) report.BarChart {
	chart := report.BarChart{Title: "Witness by part", Stacked: true, Value: witnessBytes.axis()}
	for _, v := range views {
		chart.Categories = append(chart.Categories, v.name)
	}
	for _, part := range parts {
		bars := report.Bars{Name: part.name}
		for _, v := range views {
			bars.Values = append(bars.Values, v.perBlock(part.of(v.whole())))
		}
		chart.Bars = append(chart.Bars, bars)
	}
	return chart
}
