package replay

import (
	"cmp"
	"slices"

	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// A scale is a way to tell how large a cache is.
type scale struct {
	name string
	axis report.Axis
	of   func(*lane) float64
}

var (
	capacityScale = scale{"capacity", report.Axis{Label: "capacity (accounts and slots)", Log: true}, (*lane).capacity}
	memoryScale   = scale{"memory", report.Axis{Label: "memory of the retained caches", Format: report.Bytes[float64]},
		func(l *lane) float64 { return float64(l.memory) }}
)

// onlyHits ends the name of a line of missProofs.
const onlyHits = ", only hits' proofs left out"

// capacity is the mean of its entries for the recent policy, which has no bound.
func (l *lane) capacity() float64 {
	if l.settings.Policy == statecache.Recent {
		return entries.of(l.total)
	}
	return float64(l.settings.Capacity)
}

func (s *Summary) memorySection(lanes []*lane) report.Section {
	last, older := report.Bars{Name: "the last block's cache"}, report.Bars{Name: "the caches retained before it"}
	for _, l := range lanes {
		last.Values = append(last.Values, float64(l.cacheMemory))
		older.Values = append(older.Values, float64(l.memory-l.cacheMemory))
	}
	return report.Section{
		Title: "Against memory",
		Text: []string{"Memory is the live heap of the caches after the last block, and a process needs room for garbage besides. " +
			"A cache that the input does not fill has evicted nothing, and can take less than a smaller one."},
		Charts: []report.Chart{
			s.witnessAgainst(memoryScale, witnessBytes, statelessBytes, lanes),
			s.witnessAgainst(memoryScale, wireBytes, statelessWire, lanes),
			report.BarChart{Title: "Memory", Categories: names(lanes), Stacked: true,
				Value: report.Axis{Label: "live heap", Format: report.Bytes[float64]}, Bars: []report.Bars{last, older}},
		},
		Tables: []report.Table{s.memoryTable(lanes)},
	}
}

func (s *Summary) capacitySection(lanes []*lane) report.Section {
	section := report.Section{
		Title:  "Against capacity",
		Text:   []string{"An unbounded cache never evicts, so it is the limit for this input: it misses only a key's first access."},
		Charts: []report.Chart{s.against(capacityScale, hitRate, lanes)},
		Tables: []report.Table{s.witnessTable(lanes)},
	}
	if s.settings.HitsOnly {
		return section
	}
	section.Text = append(section.Text, "A cached key brings its trie path, so a shallow witness also leaves out the nodes that "+
		"a miss shares with cached keys. With only the hits' proofs left out, every miss is proven in full.")
	chart := s.witnessAgainst(capacityScale, witnessBytes, statelessBytes, lanes)
	for _, line := range capacityScale.lines(lanes, missProofs) {
		line.Name += onlyHits
		chart.Lines = append(chart.Lines, line)
	}
	section.Charts = append(section.Charts, chart, s.witnessAgainst(capacityScale, wireBytes, statelessWire, lanes))
	return section
}

func (s *Summary) against(x scale, m measure, lanes []*lane) report.LineChart {
	lines := x.lines(lanes, m.of)
	for _, l := range s.lanesOf(unbounded) {
		lines = append(lines, x.level(l.name(), m.of(l.total), lanes))
	}
	return report.LineChart{Title: m.title + " by " + x.name, X: x.axis, Y: m.axis(), Lines: lines}
}

func (s *Summary) witnessAgainst(x scale, m measure, stateless func(counters) float64, lanes []*lane) report.LineChart {
	chart := s.against(x, m, lanes)
	chart.Lines = append(chart.Lines, x.level("stateless", stateless(lanes[0].total), lanes))
	return chart
}

// lines returns a line for each series of the lanes, which are in order.
func (x scale) lines(lanes []*lane, value func(counters) float64) (lines []report.Line) {
	for _, l := range lanes {
		if l.settings.Capacity == 0 {
			continue
		}
		if len(lines) == 0 || lines[len(lines)-1].Name != l.series() {
			lines = append(lines, report.Line{Name: l.series()})
		}
		lines[len(lines)-1].Add(x.of(l), value(l.total))
	}
	for _, line := range lines {
		sortByX(line)
	}
	return lines
}

// level returns a reference line across the lanes.
func (x scale) level(name string, value float64, lanes []*lane) report.Line {
	line := report.Line{Name: name, Dashed: true}
	for _, l := range lanes {
		if l.settings.Capacity > 0 || !x.axis.Log {
			line.Add(x.of(l), value)
		}
	}
	sortByX(line)
	return line
}

func sortByX(line report.Line) {
	slices.SortStableFunc(line.Points, func(a, b report.Point) int { return cmp.Compare(a.X, b.X) })
}
