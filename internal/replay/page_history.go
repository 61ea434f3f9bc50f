package replay

import (
	"fmt"
	"math"

	"github.com/shallownode/shallownode/internal/report"
)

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
	return section
}

func (s *Summary) timeByBlock() report.LineChart {
	chart := report.LineChart{Title: "Download and validation by block", X: blockAxis, Y: timeAxis, Counted: s.counted()}
	for _, l := range s.lanesOf(asked, forCharts) {
		if l.role == asked || l.settings.Capacity == 0 {
			chart.Lines = append(chart.Lines, l.line(l.name(), func(c counters) float64 {
				return (c.downloadSeconds(s.settings.Bandwidth) + c.validationTime().Seconds()) / float64(c.blocks)
			}))
		}
	}
	return chart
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
