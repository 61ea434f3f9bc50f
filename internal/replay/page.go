package replay

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/statecache"
)

// measure is a figure that can be drawn against capacity and over time.
type measure struct {
	title, unit string
	format      func(float64) string
	of          func(counters) float64
}

var (
	hitRate = measure{"Hit rate", "hit rate", report.Percent, counters.hitRate}
	entries = measure{"Cached accounts and slots", "entries", nil, func(c counters) float64 { return c.perBlock(c.entries) }}

	witnessBytes = measure{"Witness", "witness per block", report.Bytes[float64], func(c counters) float64 { return c.perBlock(c.witness.total()) }}
	wireBytes    = measure{"Witness on the wire", "compact witness per block", report.Bytes[float64], func(c counters) float64 { return c.perBlock(c.witness.wire) }}
)

func (m measure) axis() report.Axis { return report.Axis{Label: m.unit, Format: m.format} }

func statelessBytes(c counters) float64 { return c.perBlock(c.stateless.total()) }
func missProofs(c counters) float64     { return c.perBlock(c.missProofBytes) }

// Page returns the HTML report of a replay with Settings.Charts.
func (s *Summary) Page() report.Page {
	lanes := s.lanesOf(asked, forCharts)
	slices.SortStableFunc(lanes, func(a, b *lane) int {
		return cmp.Or(cmp.Compare(min(a.settings.Capacity, 1), min(b.settings.Capacity, 1)),
			cmp.Compare(a.settings.Policy, b.settings.Policy), cmp.Compare(a.settings.Capacity, b.settings.Capacity))
	})

	page := report.Page{
		Title:     "Replay of " + s.source(),
		Inputs:    cmp.Or(s.inputs, s.source()),
		Blocks:    s.span(),
		Headlines: s.headlines(),
		Notes:     s.Notes,
		Sections:  []report.Section{s.capacitySection(lanes), s.historySection()},
	}
	if !s.settings.HitsOnly {
		page.Sections = append(page.Sections, s.costSection(lanes))
	}
	page.Sections = append(page.Sections, report.Section{Title: "Input and settings", Tables: []report.Table{s.settingsTable()}})
	return page
}

// leading returns the cache that the headlines are about: the one asked for
// with the most hits.
func (s *Summary) leading() *lane {
	return slices.MaxFunc(s.lanesOf(asked), func(a, b *lane) int { return cmp.Compare(a.total.hits, b.total.hits) })
}

func (s *Summary) headlines() []report.Headline {
	l := s.leading()
	c := l.total
	headlines := []report.Headline{
		{Label: "Cache", Value: l.name(), Detail: report.Count(l.entries) + " entries at the end"},
		{Label: "Hit rate", Value: report.Percent(c.hitRate()), Detail: "of " + report.Count(c.accesses) + " accesses"},
	}
	if s.settings.HitsOnly {
		return headlines
	}
	return append(headlines,
		report.Headline{Label: "Witness per block", Value: report.Bytes(witnessBytes.of(c)), Detail: "stateless: " + report.Bytes(statelessBytes(c))},
		report.Headline{Label: "On the wire", Value: report.Bytes(wireBytes.of(c)), Detail: "stateless: " + report.Bytes(c.perBlock(c.stateless.wire))},
		report.Headline{Label: "Smaller by", Value: times(c.stateless.total(), c.witness.total()), Detail: "than a stateless witness"},
		report.Headline{Label: "Memory", Value: report.Bytes(l.memory), Detail: "one cache: " + report.Bytes(l.cacheMemory)},
	)
}

func (s *Summary) capacitySection(lanes []*lane) report.Section {
	section := report.Section{
		Title:  "Against capacity",
		Text:   []string{"An unbounded cache never evicts, so it is the limit for this input: it misses only a key's first access."},
		Charts: []report.Chart{s.againstCapacity(hitRate, lanes)},
		Tables: []report.Table{s.witnessTable(lanes)},
	}
	if s.settings.HitsOnly {
		return section
	}
	section.Text = append(section.Text, "A cached key brings its trie path, so a shallow witness also leaves out the nodes that "+
		"a miss shares with cached keys. With only the hits' proofs left out, every miss is proven in full.")
	chart := s.againstCapacity(witnessBytes, lanes)
	chart.Lines = append(chart.Lines, level("stateless", statelessBytes(lanes[0].total), lanes))
	for _, line := range byPolicy(lanes, func(l *lane) float64 { return missProofs(l.total) }) {
		line.Name += ", only hits' proofs left out"
		chart.Lines = append(chart.Lines, line)
	}
	wire := s.againstCapacity(wireBytes, lanes)
	wire.Lines = append(wire.Lines, level("stateless", lanes[0].total.perBlock(lanes[0].total.stateless.wire), lanes))
	section.Charts = append(section.Charts, chart, wire)
	return section
}

var capacityAxis = report.Axis{Label: "capacity (accounts and slots)", Log: true}

func (s *Summary) againstCapacity(m measure, lanes []*lane) report.LineChart {
	lines := byPolicy(lanes, func(l *lane) float64 { return m.of(l.total) })
	for _, l := range s.lanesOf(unbounded) {
		lines = append(lines, level(l.name(), m.of(l.total), lanes))
	}
	return report.LineChart{Title: m.title + " by capacity", X: capacityAxis, Y: m.axis(), Lines: lines}
}

// capacity places a cache on the axis. The recent policy has no bound, and
// stands at the mean of its entries.
func (l *lane) capacity() float64 {
	if l.settings.Policy == statecache.Recent {
		return entries.of(l.total)
	}
	return float64(l.settings.Capacity)
}

// byPolicy returns a line for each policy of the lanes, which are in order.
func byPolicy(lanes []*lane, value func(*lane) float64) (lines []report.Line) {
	for _, l := range lanes {
		if l.settings.Capacity == 0 {
			continue
		}
		if name := string(l.settings.Policy); len(lines) == 0 || lines[len(lines)-1].Name != name {
			lines = append(lines, report.Line{Name: name})
		}
		lines[len(lines)-1].Add(l.capacity(), value(l))
	}
	return lines
}

// level returns a reference line across the lanes' capacities.
func level(name string, value float64, lanes []*lane) report.Line {
	line := report.Line{Name: name, Dashed: true}
	for _, l := range lanes {
		if l.capacity() > 0 {
			line.Add(l.capacity(), value)
		}
	}
	slices.SortFunc(line.Points, func(a, b report.Point) int { return cmp.Compare(a.X, b.X) })
	return line
}

func (s *Summary) historySection() report.Section {
	first := s.leading()
	section := report.Section{
		Title:  "Over time",
		Text:   []string{fmt.Sprintf("Each point is %s.", report.CountOf(1<<first.history.merges, "block"))},
		Charts: []report.Chart{s.overTime(hitRate)},
	}
	if !s.settings.HitsOnly {
		chart := s.overTime(witnessBytes)
		stateless := first.line("stateless", statelessBytes)
		stateless.Dashed = true
		chart.Lines = append(chart.Lines, stateless, first.line(first.name()+", only hits' proofs left out", missProofs))
		section.Charts = append(section.Charts, chart)
	}
	section.Charts = append(section.Charts, s.overTime(entries))
	if !s.settings.HitsOnly {
		chart := report.LineChart{Title: "Download and validation by block", X: blockAxis, Y: report.Axis{Label: "time per block", Format: report.Seconds}, Counted: s.counted()}
		for _, l := range s.lanesOf(asked, forCharts) {
			if l.role == asked || l.settings.Capacity == 0 {
				chart.Lines = append(chart.Lines, l.line(l.name(), func(c counters) float64 {
					return (c.downloadSeconds(s.settings.Bandwidth) + c.validationTime().Seconds()) / float64(c.blocks)
				}))
			}
		}
		section.Charts = append(section.Charts, chart)
	}
	return section
}

var blockAxis = report.Axis{Label: "block", Whole: true}

// counted returns where the warm-up ends among the blocks, or nil if there is none.
func (s *Summary) counted() *float64 {
	switch {
	case s.WarmupBlocks == 0:
		return nil
	case s.Blocks == 0:
		return new(math.Inf(1))
	}
	return new(float64(s.firstCounted))
}

func (s *Summary) overTime(m measure) report.LineChart {
	chart := report.LineChart{Title: m.title + " by block", X: blockAxis, Y: m.axis(), Counted: s.counted()}
	for _, l := range s.lanesOf(asked, unbounded) {
		if l.settings.Capacity > 0 {
			chart.Lines = append(chart.Lines, l.line(l.name(), m.of))
		}
	}
	return chart
}

func (l *lane) line(name string, value func(counters) float64) report.Line {
	line := report.Line{Name: name, Dashed: l.role == unbounded}
	for _, p := range l.history.periods {
		line.Add(float64(p.first), value(p.counters))
	}
	return line
}

func (s *Summary) costSection(lanes []*lane) report.Section {
	download, validation := report.Bars{Name: "download at " + s.settings.Bandwidth.String()}, report.Bars{Name: "validation"}
	last, older := report.Bars{Name: "the last block's cache"}, report.Bars{Name: "the caches retained before it"}
	var names []string
	for _, l := range lanes {
		c := l.total
		names = append(names, l.name())
		download.Values = append(download.Values, c.downloadSeconds(s.settings.Bandwidth)/float64(c.blocks))
		validation.Values = append(validation.Values, c.secondsPerBlock(c.validationTime()))
		last.Values = append(last.Values, float64(l.cacheMemory))
		older.Values = append(older.Values, float64(l.memory-l.cacheMemory))
	}
	downloaded := "the block and its witness"
	if s.StandIn != nil {
		downloaded = "the witness"
	}
	return report.Section{
		Title: "Time and memory",
		Text: []string{fmt.Sprintf("Download is the size of %s on the wire over the bandwidth, without latency. Validation is measured. "+
			"Memory is the live heap of the caches after the last block.", downloaded)},
		Charts: []report.Chart{
			report.BarChart{Title: "Download and validation", Categories: names, Stacked: true,
				Value: report.Axis{Label: "time per block", Format: report.Seconds}, Bars: []report.Bars{download, validation}},
			report.BarChart{Title: "Memory", Categories: names, Stacked: true,
				Value: report.Axis{Label: "live heap", Format: report.Bytes[float64]}, Bars: []report.Bars{last, older}},
		},
		Tables: []report.Table{s.timeTable(lanes), s.memoryTable(lanes)},
	}
}

func (s *Summary) settingsTable() report.Table {
	t := s.inputTable()
	t.Add("structure", string(s.Structure))
	if !s.settings.HitsOnly {
		t.Add("code cache", report.Bytes(s.CodeCacheBytes))
		t.Add("machine", machine.This().String())
	}
	if state := s.StandIn; state != nil {
		t.Add("stand-in state", fmt.Sprintf("%s accounts; %v × s^%v slots for a contract with s slots a block; seed %d",
			report.Count(state.Accounts), state.SlotFactor, state.SlotExponent, state.Seed))
	}
	return t
}
