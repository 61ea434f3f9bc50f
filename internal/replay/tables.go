package replay

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/report"
)

// phases are the parts of validation, in the order of tables and CSV.
var phases = []struct {
	name string
	time func(counters) time.Duration
}{
	{"signatures", func(c counters) time.Duration { return c.times.Signatures }},
	{"witness", func(c counters) time.Duration { return c.witnessTime }},
	{"execution", func(c counters) time.Duration { return c.times.Execution }},
	{"state root", func(c counters) time.Duration { return c.times.Root }},
	{"cache update", func(c counters) time.Duration { return c.times.Cache }},
}

// WriteText writes the summary for a terminal.
func (s *Summary) WriteText(w io.Writer) error {
	lanes := s.lanesOf(asked)
	tables := []report.Table{s.inputTable(), s.witnessTable(lanes)}
	if !s.settings.HitsOnly {
		tables = append(tables, s.timeTable(lanes), s.memoryTable(lanes), s.tailTable(lanes), s.worstTable())
	}
	if s.settings.Breakdown {
		tables = append(tables, s.breakdownTables()...)
	}
	var text bytes.Buffer
	for _, table := range tables {
		if err := table.WriteText(&text); err != nil {
			return err
		}
		text.WriteByte('\n')
	}
	for _, caveat := range s.caveats {
		text.WriteString(caveat.sentence + "\n")
	}
	_, err := fmt.Fprintf(w, "%s\n", bytes.TrimSpace(text.Bytes()))
	return err
}

func (s *Summary) source() string {
	switch s.Input {
	case InputGenerated:
		return "a generated workload"
	case InputRPC:
		return "a node's JSON-RPC"
	}
	return strings.Join(s.Formats, ", ")
}

func (s *Summary) span() string {
	if s.Blocks+int64(s.WarmupBlocks) == 0 {
		return "none"
	}
	span := report.BlockRange(s.Blocks+int64(s.WarmupBlocks), s.FirstBlock, s.LastBlock)
	if s.WarmupBlocks > 0 {
		span += fmt.Sprintf(": %s of warm-up, and %s counted", report.Count(s.WarmupBlocks), report.Count(s.Blocks))
	}
	return span
}

func (s *Summary) inputTable() report.Table {
	var t report.Table
	t.Add("input", s.source())
	t.Add("blocks", s.span())
	t.Add("transactions", report.Count(s.Transactions))
	t.Add("accesses", report.Count(s.Accesses))
	if u := s.Upstream; u != nil {
		t.Add("upstream", fmt.Sprintf("%s, %s of answers", report.CountOf(u.Calls, "call"), report.Bytes(u.Bytes)))
		if u.FromProofs > 0 {
			t.Add("from proofs", report.CountOf(u.FromProofs, "block"))
		}
	}
	if s.ColdStarts > 0 {
		t.Add("cold starts", report.Count(s.ColdStarts))
	}
	if s.HeadHash != (common.Hash{}) {
		t.Add("head", s.HeadHash.Hex())
		t.Add("state root", s.StateRoot.Hex())
	}
	return t
}

func (s *Summary) witnessTable(lanes []*lane) report.Table {
	t := report.Table{Columns: []string{"cache", "hits", "hit rate"}}
	if s.settings.HitsOnly {
		for _, l := range slices.Concat(lanes, s.lanesOf(unbounded)) {
			t.Add(l.name(), report.Count(l.total.hits), report.Percent(l.total.hitRate()))
		}
		return t
	}
	t.Columns = append(t.Columns, "witness/block", "nodes", "code", "smaller by", "on the wire")
	if s.settings.Bounds {
		t.Columns = append(t.Columns, "only hits' proofs left out")
	}
	stateless := &lane{total: lanes[0].total}
	stateless.total.hits, stateless.total.witness = 0, stateless.total.stateless
	for _, l := range slices.Concat([]*lane{stateless}, lanes, s.lanesOf(unbounded)) {
		if l.settings.Capacity == 0 && l != stateless {
			continue
		}
		c := l.total
		row := []string{
			l.name(), report.Count(c.hits), report.Percent(c.hitRate()), report.Bytes(c.perBlock(c.witness.total())),
			report.Bytes(c.perBlock(c.witness.nodes)), report.Bytes(c.perBlock(c.witness.code)), times(c.stateless.total(), c.witness.total()),
			report.Bytes(c.perBlock(c.witness.wire)),
		}
		switch {
		case !s.settings.Bounds:
		case l == stateless:
			row = append(row, report.Missing)
		default:
			row = append(row, report.Bytes(c.perBlock(c.missProofBytes)))
		}
		t.Add(row...)
	}
	return t
}

func times(larger, smaller int64) string {
	if smaller == 0 {
		return report.Missing
	}
	return report.Number(float64(larger)/float64(smaller)) + "×"
}

// phaseName calls a phase by what it did for this input, or returns "" if
// there was none.
func (s *Summary) phaseName(name string) string {
	switch {
	case s.StandIn != nil && name == "signatures":
		return ""
	case s.StandIn != nil && name == "execution":
		return "accesses"
	}
	return name
}

func (s *Summary) timeTable(lanes []*lane) report.Table {
	t := report.Table{Columns: []string{"cache", "time/block"}}
	for _, phase := range phases {
		if name := s.phaseName(phase.name); name != "" {
			t.Columns = append(t.Columns, name)
		}
	}
	t.Columns = append(t.Columns, "download at "+s.settings.Bandwidth.String())
	for _, l := range lanes {
		c := l.total
		row := []string{l.name(), report.Seconds(c.secondsPerBlock(c.validationTime()))}
		for _, phase := range phases {
			if s.phaseName(phase.name) != "" {
				row = append(row, report.Seconds(c.secondsPerBlock(phase.time(c))))
			}
		}
		t.Add(append(row, report.Seconds(c.downloadSeconds(s.settings.Bandwidth)/float64(c.blocks)))...)
	}
	return t
}

func (s *Summary) memoryTable(lanes []*lane) report.Table {
	retained := report.CountOf(min(int64(s.settings.Retain), s.Blocks+int64(s.WarmupBlocks)-1)+1, "block")
	t := report.Table{Columns: []string{"cache", "entries", "one cache", "per entry", "memory with " + retained + " retained"}}
	for _, l := range lanes {
		t.Add(l.name(), report.Count(l.entries), report.Bytes(l.cacheMemory), report.Bytes(l.bytesPerEntry()), report.Bytes(l.memory))
	}
	return t
}
