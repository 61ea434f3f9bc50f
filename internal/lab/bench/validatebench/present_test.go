package validatebench

import (
	"slices"
	"strings"
	"testing"
)

func TestASweepIsDescribedAtEveryRate(t *testing.T) {
	o := Outcome{
		HitRate: 0.75, WitnessBytes: 666e3, StatelessWitnessBytes: 3e6,
		Sweep: []Point{{HitRate: 0.25, WitnessBytes: 2e6}, {HitRate: 0.75, WitnessBytes: 666e3}},
		Results: []Result{
			{Validator: gethName},
			{Validator: shallowName, HitRate: 0.75, CriticalMs: 1},
			{Validator: shallowName, HitRate: 0.25, CriticalMs: 2},
		},
	}
	page := o.Page()
	notes := strings.Join(page.Notes, "\n")
	for _, want := range []string{
		"2.00 MB at 25.0% hits and 666 KB at 75.0% hits, against 3.00 MB",
		"at 75.0% hits and senders known, the critical path",
		"at 25.0% hits and senders known, the critical path",
	} {
		if !strings.Contains(notes, want) {
			t.Errorf("the notes lack %q:\n%s", want, notes)
		}
	}
	if got := page.Sections[1].Caveats; !slices.Contains(got, "senders known") {
		t.Errorf("the sweep's caveats are %q", got)
	}
}
