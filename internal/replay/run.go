package replay

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/statecache"
)

// Run is one replay. Call one of its methods that take an input, once.
type Run struct {
	settings  Settings
	messages  io.Writer
	progress  *report.Progress
	csv       *report.CSV   // nil if not wanted
	saved     *trace.Writer // likewise
	collector collector

	lanes   []*lane // those asked for come first
	seen    int     // blocks so far, the warm-up included
	summary Summary
}

// New prepares a replay that writes notes and progress to messages, and a row
// for each block to csv unless that is nil.
func New(settings Settings, messages, csv io.Writer) (*Run, error) {
	if err := settings.Check(); err != nil {
		return nil, err
	}
	settings.Bounds = settings.Bounds || settings.Charts
	settings.Breakdown = (settings.Breakdown || settings.Charts) && !settings.HitsOnly
	settings.Structure, _ = persistent.ParseStructure(string(settings.Structure)) // checked
	r := &Run{settings: settings, messages: messages}
	if csv != nil {
		r.csv = report.NewCSV(csv, CSVColumns()...)
	}
	r.addLanes(asked, settings.caches(settings.Capacities...)...)
	if settings.Charts {
		r.addLanes(forCharts, settings.caches(settings.chartCapacities()...)...)
	}
	if settings.Bounds {
		r.addLanes(unbounded, statecache.Settings{Policy: statecache.LRU, Capacity: math.MaxInt, CodeBytes: math.MaxInt})
	}
	return r, nil
}

// Note tells the user something about the input, now and in the summary.
func (r *Run) Note(notes ...string) {
	for _, note := range notes {
		r.summary.Notes = append(r.summary.Notes, note)
		r.say(note)
	}
}

func (r *Run) say(note string) {
	r.progress.Clear()
	fmt.Fprintln(r.messages, "note:", report.Printable(note))
}

// begin shows the progress of so many blocks.
func (r *Run) begin(blocks int) (end func()) {
	r.progress = report.NewProgress(r.messages, "replaying", "blocks", blocks)
	return r.progress.Close
}

// counting tells whether the warm-up is over.
func (r *Run) counting() bool { return r.seen >= r.settings.Warmup }

// record counts a block, given its counters in each lane.
func (r *Run) record(number uint64, perLane []counters) error {
	warm := r.counting()
	for i, l := range r.lanes {
		c := perLane[i]
		l.entries = int(c.entries)
		l.history.add(number, c)
		if warm {
			l.total.add(c)
			l.spreads.add(c)
		}
		if r.csv != nil && l.role == asked {
			r.csv.Add(r.csvRow(number, warm, l, c)...)
		}
	}
	if r.seen == 0 {
		r.summary.FirstBlock = number
	}
	if r.seen == r.settings.Warmup {
		r.summary.firstCounted = number
	}
	r.summary.LastBlock = number
	r.seen++
	r.progress.Add(1)
	if r.csv == nil {
		return nil
	}
	return r.csv.Flush()
}

// finish completes the summary.
func (r *Run) finish(caveats ...caveat) *Summary {
	s := r.summary
	s.settings, s.lanes, s.caveats = r.settings, r.lanes, caveats
	s.Structure, s.WarmupBlocks = r.settings.Structure, min(r.seen, r.settings.Warmup)
	if r.seen > 0 && r.seen <= r.settings.Warmup {
		s.caveats = append(s.caveats, caveat{"The warm-up took every block, so nothing was counted.", "nothing counted"})
	}
	s.Notes = append([]string{}, s.Notes...) // a list in JSON, even if empty
	for _, c := range s.caveats {
		s.Notes = append(s.Notes, c.sentence)
	}
	s.fillResults()
	if !r.settings.HitsOnly {
		s.WorstBlock = worstBlock(cmp.Or(r.settings.GasLimit, s.gasLimit, DefaultGasLimit), r.settings.State.Accounts)
	}
	return &s
}
