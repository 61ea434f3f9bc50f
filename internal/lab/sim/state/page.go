package state

import (
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
	"github.com/shallownode/shallownode/internal/report"
)

type figure = sim.Figure[Result]

func share(label string, of func(Result) float64) figure {
	return figure{Axis: report.Axis{Label: label, Format: report.Percent}, Of: of}
}

func count(label string, of func(Result) float64) figure {
	return figure{Axis: report.Axis{Label: label, Whole: true}, Of: of}
}

func size(label string, of func(Result) float64) figure {
	return figure{Axis: report.Axis{Label: label, Log: true}, Of: of}
}

// Page implements sim.Outcome.
func (o *Outcome) Page() report.Page {
	page := o.Input.page("Eviction policies", o.notes())
	if o.Warmup > 0 {
		page.Blocks += fmt.Sprintf(": %s of warm-up", report.Count(o.Warmup))
	}
	view, section := o.view(), o.eviction
	if o.Settings.prefetches() {
		page.Title, section = "Prefetch policies", o.prefetching
	}
	if fixed := view.Fixed(); fixed != "" {
		page.Subtitle += "; " + fixed
	}
	page.Sections = []report.Section{section(view)}
	return page
}

func (o *Outcome) view() sim.View[Result] {
	s := o.Settings
	return sim.View[Result]{
		Results: o.Results,
		Heading: "policy",
		Series:  o.name,
		IsBound: func(r Result) bool { return r.Policy == evict.Belady || r.Policy == evict.Unbounded },
		Settings: []figure{
			size("capacity", func(r Result) float64 { return sim.If(s.Cache != nil, r.Cache) }),
			size("account cache", func(r Result) float64 { return sim.If(s.Cache == nil, r.AccountCache) }),
			size("slot cache", func(r Result) float64 { return sim.If(s.Cache == nil, r.SlotCache) }),
			count("lookahead", func(r Result) float64 { return sim.If(r.Prefetch.looksAhead(), r.Lookahead) }),
			count("k", func(r Result) float64 { return sim.If(r.Prefetch.usesProfile(), r.TopK) }),
			count("quorum", func(r Result) float64 { return sim.If(r.Prefetch == Vote, r.Quorum) }),
			share("max waste", func(r Result) float64 { return sim.If(r.Prefetch == Adaptive, r.MaxWaste) }),
			budget("budget", s.Budget, func(r Result) int { return r.Budget }),
			budget("account budget", s.AccountBudget, func(r Result) int { return r.AccountBudget }),
			budget("slot budget", s.SlotBudget, func(r Result) int { return r.SlotBudget }),
		},
	}
}

// budget is shown only if some run has a limit. Its logarithmic axis leaves out
// the 0 that stands for none.
func budget(label string, values []int, of func(Result) int) figure {
	f := size(label, func(r Result) float64 { return sim.If(r.Prefetch != None && slices.Max(values) > 0, of(r)) })
	f.Format = func(v float64) string {
		if v == 0 {
			return report.Missing
		}
		return report.Count(int(v))
	}
	return f
}

// name holds the settings that are names, where they vary.
func (o *Outcome) name(r Result) string {
	s, name := o.Settings, string(r.Policy)
	if r.Policy == evict.Recent && len(s.RecentBlocks) > 1 {
		name += fmt.Sprintf("(%d)", r.RecentBlocks)
	}
	switch {
	case !s.prefetches():
		return name
	case len(s.Policy) == 1 && name == string(r.Policy) && r.Policy != evict.Belady:
		return string(r.Prefetch)
	default:
		return name + " " + string(r.Prefetch)
	}
}

func where(view sim.View[Result], keep func(Result) bool) sim.View[Result] {
	view.Results = slices.DeleteFunc(slices.Clone(view.Results), func(r Result) bool { return !keep(r) })
	return view
}

func on(device Device, view sim.View[Result]) sim.View[Result] {
	return where(view, func(r Result) bool { return r.Device == device })
}

func (o *Outcome) eviction(view sim.View[Result]) report.Section {
	view = on(o.Settings.Device[0], view)
	section := report.Section{Title: "Results"}
	add := func(how string, rate func(Result) float64) {
		section.Tables = append(section.Tables, view.Matrix(share("hit rate "+how, rate)))
		section.Charts = append(section.Charts, o.atTrueSizes(view).Charts(share("hit rate "+how, rate))...)
	}
	add("per access", func(r Result) float64 { return r.HitRate })
	// Belady does not plan for hits in the parent's cache, and is no bound on them.
	view = where(view, func(r Result) bool { return r.Policy != evict.Belady })
	if len(view.Results) > 0 {
		add("in the parent's cache", func(r Result) float64 { return r.ParentHitRate })
	}
	return section
}

// atTrueSizes moves recent to where it belongs on a curve: the size that it took.
func (o *Outcome) atTrueSizes(view sim.View[Result]) sim.View[Result] {
	view.Results = slices.Clone(view.Results)
	for i, r := range view.Results {
		if r.Policy == evict.Recent && len(o.Settings.Cache) > 1 {
			view.Results[i].Cache = r.PeakEntries
		}
	}
	return view
}

func (o *Outcome) prefetching(all sim.View[Result]) report.Section {
	hitRate := share("hit rate", func(r Result) float64 { return r.HitRate })
	coverage := share("coverage", func(r Result) float64 { return sim.If(r.Prefetched > 0, r.Coverage) })
	waste := share("waste", func(r Result) float64 { return sim.If(r.Prefetched > 0, r.Waste) })
	first := on(o.Settings.Device[0], all)
	table := first.Table(hitRate, coverage, waste)
	section := report.Section{Title: "Results", Charts: slices.Concat(first.Charts(hitRate), first.Charts(waste))}
	addColumn := func(label string, results []Result, cell func(Result) string) {
		table.Columns = append(table.Columns, label)
		for i, r := range results {
			table.Rows[i] = append(table.Rows[i], cell(r))
		}
	}
	times := func(v float64) string { return fmt.Sprintf("%.2f×", v) }
	for _, device := range o.Settings.Device {
		view, label := on(device, all), "speed-up on "+string(device)
		addColumn(label, view.Results, func(r Result) string { return times(r.Speedup) })
		speedup := figure{Axis: report.Axis{Label: label, Format: times}, Of: func(r Result) float64 { return r.Speedup }}
		section.Charts = append(section.Charts, view.Charts(speedup)...)
	}
	addColumn("must know", first.Results, func(r Result) string { return r.Knows })
	section.Tables = []report.Table{table}
	return section
}

func (o *Outcome) notes() []string {
	s, notes := o.Settings, slices.Clone(o.Input.Notes)
	note := func(applies bool, format string, args ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, args...))
		}
	}
	note(!s.prefetches(), "Per access, every use counts, in turn. A node counts each key once a block, as a hit if the parent's cache holds it.")
	note(!s.prefetches() && slices.Contains(s.Policy, evict.FIFO), "A node evicts only after the block, so its fifo differs a little: replay has the exact figure.")
	note(o.Warmup > 0, "Blocks left unscored at the start: %s.", report.Count(o.Warmup))
	note(s.Profile == "" && slices.ContainsFunc(s.Prefetch, Prefetch.usesProfile), "The profile was made only from blocks that are not scored.")
	note(s.Profile != "", "The profile is %s. If it was made from the blocks scored here, the results flatter it.", s.Profile)
	note(slices.Contains(s.Policy, evict.Belady), "belady sees the future: without prefetching, no policy of the same capacity has more hits.")
	note(slices.Contains(s.Policy, evict.Unbounded), "unbounded never evicts.")
	for _, blocks := range s.RecentBlocks {
		peak := 0
		for _, r := range o.Results {
			if r.RecentBlocks == blocks {
				peak = max(peak, r.PeakEntries)
			}
		}
		note(peak > 0, "recent keeps %s whatever the capacity, and held up to %s entries.", report.CountOf(blocks, "block"), report.Count(peak))
	}
	note(o.Input.Generated && len(s.Policy) == len(evict.Policies()) && !s.prefetches(), "Nothing was prefetched: --prefetch all compares those policies.")
	prefetch := "a quarter of a miss"
	if s.PrefetchCost != "" {
		prefetch = string(s.PrefetchCost)
	}
	note(s.prefetches(), "Time is modelled, not measured: a hit takes %s, and a prefetched key %s.", s.HitCost, prefetch)
	return notes
}
