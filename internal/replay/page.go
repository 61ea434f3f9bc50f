package replay

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/machine"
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
func statelessWire(c counters) float64  { return c.perBlock(c.stateless.wire) }
func missProofs(c counters) float64     { return c.perBlock(c.missProofBytes) }

// Page returns the HTML report of a replay with Settings.Charts.
func (s *Summary) Page() report.Page {
	lanes := s.lanesOf(asked, forCharts)
	slices.SortStableFunc(lanes, func(a, b *lane) int {
		return cmp.Or(cmp.Compare(min(a.settings.Capacity, 1), min(b.settings.Capacity, 1)),
			cmp.Compare(a.settings.Policy, b.settings.Policy), cmp.Compare(a.settings.CodeBytes, b.settings.CodeBytes),
			cmp.Compare(a.settings.RecentBlocks, b.settings.RecentBlocks), cmp.Compare(a.settings.Capacity, b.settings.Capacity))
	})

	page := report.Page{
		Title:     "Replay of " + s.source(),
		Inputs:    cmp.Or(s.inputs, s.source()),
		Blocks:    s.span(),
		Headlines: s.headlines(),
		Notes:     s.Notes,
		Caveats:   s.chartCaveats(),
	}
	if s.settings.HitsOnly {
		page.Sections = []report.Section{s.capacitySection(lanes), s.historySection()}
	} else {
		page.Sections = []report.Section{
			s.memorySection(lanes), s.capacitySection(lanes), s.breakdownSection(), s.tailSection(lanes), s.historySection(), s.timeSection(lanes),
		}
	}
	page.Sections = append(page.Sections, report.Section{Title: "Input and settings", Tables: []report.Table{s.settingsTable()}})
	return page
}

func (s *Summary) chartCaveats() (phrases []string) {
	if s.Input == InputGenerated {
		phrases = append(phrases, "a model, "+s.inputs)
	}
	for _, c := range s.caveats {
		phrases = append(phrases, c.phrase)
	}
	start := "from a cold cache"
	if s.WarmupBlocks > 0 {
		start = "after " + report.Count(s.WarmupBlocks) + " of warm-up"
	}
	phrases = append(phrases, report.CountOf(s.Blocks, "block")+" "+start)
	if s.ColdStarts > 0 {
		phrases = append(phrases, report.CountOf(s.ColdStarts, "gap")+" with a cold start")
	}
	return phrases
}

func (s *Summary) timeCaveats() []string {
	phrases := []string{"download modelled at " + s.settings.Bandwidth.String() + " without latency", machine.This().String()}
	if s.StandIn == nil {
		phrases = append(phrases, "time includes recovering senders")
	}
	return phrases
}

// leading returns the cache that the headlines are about: the one asked for
// with the most hits, and then the fewest bytes.
func (s *Summary) leading() *lane {
	return slices.MaxFunc(s.lanesOf(asked), func(a, b *lane) int {
		return cmp.Or(cmp.Compare(a.total.hits, b.total.hits), cmp.Compare(b.total.witness.total(), a.total.witness.total()))
	})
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
		report.Headline{Label: "On the wire", Value: report.Bytes(wireBytes.of(c)), Detail: "stateless: " + report.Bytes(statelessWire(c))},
		report.Headline{Label: "Smaller by", Value: times(c.stateless.total(), c.witness.total()), Detail: "than a stateless witness"},
		report.Headline{Label: "Memory", Value: report.Bytes(l.memory), Detail: "one cache: " + report.Bytes(l.cacheMemory)},
	)
}

func (s *Summary) tailSection(lanes []*lane) report.Section {
	return report.Section{
		Title: "The largest blocks",
		Text: []string{"A network is sized for its worst block. Percentiles are by nearest rank, so of fewer than 100 blocks p99 is the largest. " +
			"A block that reads only what no cache holds can be far larger than any here."},
		Tables: []report.Table{s.tailTable(lanes), s.worstTable()},
	}
}

var timeAxis = report.Axis{Label: "time per block", Format: report.Seconds}

func (s *Summary) timeSection(lanes []*lane) report.Section {
	download, validation := report.Bars{Name: "download at " + s.settings.Bandwidth.String()}, report.Bars{Name: "validation"}
	for _, l := range lanes {
		c := l.total
		download.Values = append(download.Values, c.downloadSeconds(s.settings.Bandwidth)/float64(c.blocks))
		validation.Values = append(validation.Values, c.secondsPerBlock(c.validationTime()))
	}
	downloaded := "the block and its witness"
	if s.StandIn != nil {
		downloaded = "the witness"
	}
	return report.Section{
		Title: "Time", Caveats: s.timeCaveats(),
		Text: []string{fmt.Sprintf("Download is the size of %s on the wire over the bandwidth, without latency. Validation is measured.", downloaded)},
		Charts: []report.Chart{
			report.BarChart{Title: "Download and validation", Categories: names(lanes), Stacked: true, Value: timeAxis, Bars: []report.Bars{download, validation}},
			s.timeByBlock(),
		},
		Tables: []report.Table{s.timeTable(lanes)},
	}
}

func names(lanes []*lane) (list []string) {
	for _, l := range lanes {
		list = append(list, l.name())
	}
	return list
}

func (s *Summary) settingsTable() report.Table {
	t := s.inputTable()
	t.Add("structure", string(s.Structure))
	if !s.settings.HitsOnly {
		if len(s.settings.CodeBytes) == 1 {
			t.Add("code cache", codeBudget(s.CodeCacheBytes))
		}
		t.Add("machine", machine.This().String())
	}
	if state := s.StandIn; state != nil {
		t.Add("stand-in state", fmt.Sprintf("%s accounts; %v × s^%v slots for a contract with s slots a block; seed %d",
			report.Count(state.Accounts), state.SlotFactor, state.SlotExponent, state.Seed))
	}
	return t
}
