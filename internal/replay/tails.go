package replay

import (
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// PerBlock tells how the counted blocks differ.
type PerBlock struct {
	WitnessBytes          report.Tail `json:"witness_bytes"`
	WireBytes             report.Tail `json:"wire_bytes"`
	StatelessWitnessBytes report.Tail `json:"stateless_witness_bytes"`
	StatelessWireBytes    report.Tail `json:"stateless_wire_bytes"`
	// Seconds is the time of validation.
	Seconds report.Tail `json:"seconds"`
}

// spreads are what PerBlock is taken from.
type spreads struct {
	witness, wire, stateless, statelessWire, seconds report.Spread
}

func (s *spreads) add(c counters) {
	s.witness.Add(float64(c.witness.total()), 1)
	s.wire.Add(float64(c.witness.wire), 1)
	s.stateless.Add(float64(c.stateless.total()), 1)
	s.statelessWire.Add(float64(c.stateless.wire), 1)
	s.seconds.Add(c.validationTime().Seconds(), 1)
}

func (s *spreads) tails() *PerBlock {
	return &PerBlock{s.witness.Tail(), s.wire.Tail(), s.stateless.Tail(), s.statelessWire.Tail(), s.seconds.Tail()}
}

func (s *Summary) tailTable(lanes []*lane) report.Table {
	t := report.Table{
		Title:   "Block by block (the longest times include the whole replay's garbage collection)",
		Columns: []string{"cache", "witness p50", "p99", "max", "wire p50", "p99", "max", "time p50", "p99", "max"},
	}
	add := func(name string, witness, wire, seconds report.Spread) {
		row := append([]string{name}, tailCells(witness, report.Bytes)...)
		row = append(row, tailCells(wire, report.Bytes)...)
		t.Add(append(row, tailCells(seconds, report.Seconds)...)...)
	}
	if laneFor(lanes, statecache.Stateless()) == nil {
		add("stateless", lanes[0].spreads.stateless, lanes[0].spreads.statelessWire, nil)
	}
	for _, l := range lanes {
		add(l.name(), l.spreads.witness, l.spreads.wire, l.spreads.seconds)
	}
	return t
}

func tailCells(spread report.Spread, format func(float64) string) []string {
	if spread.Len() == 0 {
		return []string{report.Missing, report.Missing, report.Missing}
	}
	tail := spread.Tail()
	return []string{format(tail.P50), format(tail.P99), format(tail.Max)}
}
