package segments

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/report"
)

// Page implements sim.Outcome.
func (o *Outcome) Page() report.Page {
	type figure = sim.Figure[Result]
	// In tables and charts a Bound is a result without a policy.
	isRun := func(r Result) bool { return r.Policy != "" }
	view := sim.View[Result]{
		Results: slices.Clone(o.Results),
		Heading: "layout, policy, admission",
		Series: func(r Result) string {
			if !isRun(r) {
				return "bound"
			}
			return fmt.Sprint(r.Layout, " ", r.Policy, " ", r.Admission)
		},
		IsBound: func(r Result) bool { return !isRun(r) },
		Settings: []figure{
			{Axis: report.Axis{Label: "cv1", Log: true}, Of: func(r Result) float64 { return sim.If(isRun(r) && r.Admission != Plain, r.CV1) }},
			{Axis: report.Axis{Label: "cv2", Log: true}, Of: func(r Result) float64 { return sim.If(r.Admission == DAS2, r.CV2) }},
			{Axis: report.Axis{Label: "segment", Whole: true}, Of: func(r Result) float64 { return sim.If(isRun(r), r.Segment) }},
			{Axis: report.Axis{Label: "cache", Whole: true}, Of: func(r Result) float64 { return float64(r.Cache) }},
			{Axis: report.Axis{Label: "exponent"}, Of: func(r Result) float64 { return r.Exponent }},
			{Axis: report.Axis{Label: "shift"}, Of: func(r Result) float64 { return r.Shift }},
			{Axis: report.Axis{Label: "drift", Whole: true}, Of: func(r Result) float64 { return float64(r.Drift) }},
		},
	}
	runs := view
	for _, bound := range o.Bounds {
		view.Results = append(view.Results, Result{Point: Point{Load: bound.Load}, ByteHitRatio: bound.ByteHitRatio})
	}
	hits := figure{Axis: report.Axis{Label: "byte hit ratio", Format: report.Percent}, Of: func(r Result) float64 { return r.ByteHitRatio }}
	delays := figure{Axis: report.Axis{Label: "delayed starts", Whole: true}, Of: func(r Result) float64 { return sim.If(isRun(r), r.DelayedStarts) }}
	replacements := figure{Axis: report.Axis{Label: "replacements", Whole: true}, Of: func(r Result) float64 { return sim.If(isRun(r), r.Replacements) }}

	charted := replacements
	charted.Format = func(v float64) string { return strings.TrimSpace(humanize.SIWithDigits(v, 1, "")) } // full figures would overlap

	s := o.Settings
	return report.Page{
		Title: "Caching long objects by segment",
		Subtitle: fmt.Sprintf("Generated: %s for %s, from seed %d; %s",
			report.CountOf(s.Requests, "request"), report.CountOf(s.Objects, "object"), s.Seed, view.Fixed()),
		Inputs:  fmt.Sprintf("generated requests for %s, from seed %d", report.CountOf(s.Objects, "object"), s.Seed),
		Caveats: []string{"a model: generated requests for made-up objects, one run", view.Fixed()},
		Notes: []string{
			"A byte is a hit only if it was cached when its request arrived.",
			"The bound always holds the most popular objects. Without seeing the future, a policy passes it only by luck.",
			"Prefixes have their own area, under LRU, so delayed starts do not depend on the policy.",
		},
		Sections: []report.Section{{
			Title:  "Policies",
			Charts: slices.Concat(view.Charts(hits), runs.Charts(charted)),
			Tables: []report.Table{view.Table(hits, delays, replacements)},
		}},
	}
}
