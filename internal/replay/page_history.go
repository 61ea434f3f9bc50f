package replay

import (
	"fmt"
	"math"
	"slices"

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
		stateless := report.Line{Name: "stateless", Dashed: true, Points: first.points(statelessBytes)}
		chart.Lines = append(chart.Lines, stateless, s.line(first, onlyHits, first.points(missProofs)))
		section.Charts = append(section.Charts, chart)
	}
	section.Charts = append(section.Charts, s.overTime(entries))
	return section
}

func (s *Summary) timeByBlock() report.LineChart {
	chart := report.LineChart{Title: "Download and validation by block", X: blockAxis, Y: timeAxis, Counted: s.counted()}
	for _, l := range s.lanesOf(asked, forCharts) {
		if l.role == asked || l.settings.Capacity == 0 {
			chart.Lines = append(chart.Lines, s.line(l, "", l.points(func(c counters) float64 {
				return (c.downloadSeconds(s.settings.Bandwidth) + c.validationTime().Seconds()) / float64(c.blocks)
			})))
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
			chart.Lines = append(chart.Lines, s.line(l, "", l.points(m.of)))
		}
	}
	return chart
}

func (l *lane) points(value func(counters) float64) (points []report.Point) {
	for _, p := range l.history.periods {
		points = append(points, report.Point{X: float64(p.first), Y: value(p.counters)})
	}
	return points
}

// line returns a line of one cache. If no other of its series was asked for, it looks
// as the series does against memory and capacity.
func (s *Summary) line(l *lane, suffix string, points []report.Point) report.Line {
	line := report.Line{Name: l.name() + suffix, Points: points, Dashed: l.role == unbounded}
	series := slices.DeleteFunc(s.lanesOf(asked), func(other *lane) bool { return other.settings.Capacity == 0 || other.series() != l.series() })
	if slices.Equal(series, []*lane{l}) {
		line.Like = l.series() + suffix
	}
	return line
}
