package state

import (
	"cmp"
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
	page.Caveats = slices.Concat(page.Caveats, o.caveats(), []string{view.Fixed()})
	page.Sections = []report.Section{section(view)}
	return page
}

func (o *Outcome) view() sim.View[Result] {
	s := o.Settings
	// Any capacity above 0 gives recent the same result, so one of them stands for all.
	largest := slices.MaxFunc(o.Results, func(a, b Result) int { return cmp.Compare(a.Cache, b.Cache) }).Cache
	return sim.View[Result]{
		Results: slices.DeleteFunc(slices.Clone(o.Results), func(r Result) bool { return isRecent(r) && r.Cache != largest }),
		Heading: "policy",
		Series:  o.namer(),
		IsBound: func(r Result) bool { return r.Policy == evict.Belady || r.Policy == evict.Unbounded },
		Settings: []figure{
			size("capacity", func(r Result) float64 { return sim.If(s.Cache != nil && !isRecent(r), r.Cache) }),
			size("account cache", func(r Result) float64 { return sim.If(s.Cache == nil && !isRecent(r), r.AccountCache) }),
			size("slot cache", func(r Result) float64 { return sim.If(s.Cache == nil && !isRecent(r), r.SlotCache) }),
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

func isRecent(r Result) bool { return r.Policy == evict.Recent }

// peak returns the most entries that recent held, when it kept so many blocks.
func (o *Outcome) peak(blocks int) (entries int) {
	for _, r := range o.Results {
		if r.RecentBlocks == blocks {
			entries = max(entries, r.PeakEntries)
		}
	}
	return entries
}

// namer returns a function that names a result by the settings that are names,
// where they vary. Recent has no capacity, so its name tells the size that it took.
func (o *Outcome) namer() func(Result) string {
	s, recent := o.Settings, make(map[int]string)
	for _, blocks := range s.RecentBlocks {
		recent[blocks] = fmt.Sprintf("recent (%s, %s)", report.CountOf(blocks, "block"), report.CountOf(o.peak(blocks), "entry"))
	}
	return func(r Result) string {
		name := cmp.Or(recent[r.RecentBlocks], string(r.Policy))
		switch {
		case !s.prefetches():
			return name
		case len(s.Policy) == 1 && !isRecent(r) && r.Policy != evict.Belady:
			return string(r.Prefetch)
		default:
			return name + " " + string(r.Prefetch)
		}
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
	add := func(view sim.View[Result], rate figure) {
		if sized := where(view, func(r Result) bool { return !isRecent(r) }); len(sized.Results) > 0 {
			section.Tables = append(section.Tables, sized.Matrix(rate))
		}
		if len(view.Results) > 0 {
			section.Charts = append(section.Charts, o.atTrueSizes(view).Charts(rate)...)
		}
	}
	perAccess := share("hit rate per access", func(r Result) float64 { return r.HitRate })
	inParent := share("hit rate in the parent's cache", func(r Result) float64 { return r.ParentHitRate })
	add(view, perAccess)
	// Belady does not plan for hits in the parent's cache, and is no bound on them.
	add(where(view, func(r Result) bool { return r.Policy != evict.Belady }), inParent)
	if recent := where(view, isRecent); len(recent.Results) > 0 {
		table := recent.Table(perAccess, inParent)
		table.Title = "With no set capacity"
		section.Tables = append(section.Tables, table)
	}
	return section
}

// atTrueSizes puts recent where it belongs among curves by capacity: at the size
// that it took.
func (o *Outcome) atTrueSizes(view sim.View[Result]) sim.View[Result] {
	if len(o.Settings.Cache) > 1 {
		view.Settings = []figure{size("capacity", func(r Result) float64 {
			if isRecent(r) {
				return float64(r.PeakEntries)
			}
			return float64(r.Cache)
		})}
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
