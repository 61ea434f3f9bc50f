package blocks

import (
	"fmt"
	"slices"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/report"
)

// boundName stands in for the policy of a Bound in tables and charts.
const boundName = "bound"

// Page implements sim.Outcome.
func (o *Outcome) Page() report.Page {
	type figure = sim.Figure[Result]
	isBound := func(r Result) bool { return r.Policy == boundName }
	view := sim.View[Result]{
		Results: slices.Clone(o.Results),
		Heading: "policy",
		Series:  func(r Result) string { return string(r.Policy) },
		IsBound: isBound,
		Settings: []figure{
			{Axis: report.Axis{Label: "exponent"}, Of: func(r Result) float64 { return r.Exponent }},
			{Axis: report.Axis{Label: "slots", Whole: true}, Of: func(r Result) float64 { return sim.If(!isBound(r), r.Cache) }},
			{Axis: report.Axis{Label: "lambda"}, Of: func(r Result) float64 { return sim.If(!isBound(r), r.Lambda) }},
			{Axis: report.Axis{Label: "threshold", Whole: true}, Of: func(r Result) float64 { return sim.If(!isBound(r), r.Threshold) }},
		},
	}
	for _, bound := range o.Bounds {
		view.Results = append(view.Results, Result{Point: Point{Policy: boundName, Exponent: bound.Exponent}, HitRate: bound.HitRate})
	}
	hitRate := figure{Axis: report.Axis{Label: "hit rate", Format: report.Percent}, Of: func(r Result) float64 { return r.HitRate }}

	s := o.Settings
	page := report.Page{
		Title: "Caching whole blocks",
		Subtitle: fmt.Sprintf("Generated: %s for %s, mean of %s from seed %d; %s",
			report.CountOf(s.Requests, "request"), report.CountOf(s.Blocks, "block"), report.CountOf(s.Runs, "run"), s.Seed, view.Fixed()),
		Inputs: fmt.Sprintf("generated Zipf requests, from seed %d", s.Seed),
		Blocks: report.Count(s.Blocks) + ", made up",
		Caveats: []string{
			fmt.Sprintf("a model: generated Zipf requests for made-up blocks, mean of %s", report.CountOf(s.Runs, "run")),
			"the bound never evicts", view.Fixed(),
		},
		Notes: []string{"The bound is a cache that never evicts: it misses only the first request for each block."},
		Sections: []report.Section{{
			Title:  "Policies",
			Charts: view.Charts(hitRate),
			Tables: []report.Table{view.Matrix(hitRate)},
		}},
	}
	if s.Difficulty == 0 {
		page.Notes = append(page.Notes, "With no difficulty, mds scores all blocks alike and evicts as ios does.")
		page.Caveats = append(page.Caveats, "no difficulty")
	}
	return page
}
