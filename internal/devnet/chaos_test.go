package devnet

import (
	"reflect"
	"slices"
	"testing"

	"github.com/shallownode/shallownode/chain"
)

func firstSteps(seed uint64, nodes []string) (steps []step) {
	for s := range schedule(seed, nodes, chain.DefaultRetain) {
		if steps = append(steps, s); len(steps) == 200 {
			break
		}
	}
	return steps
}

func TestScheduleDependsOnTheSeedAlone(t *testing.T) {
	nodes := []string{"a", "b", "c"}
	if !reflect.DeepEqual(firstSteps(1, nodes), firstSteps(1, nodes)) {
		t.Error("one seed gave two schedules")
	}
	if reflect.DeepEqual(firstSteps(1, nodes), firstSteps(2, nodes)) {
		t.Error("two seeds gave one schedule")
	}
}

func TestScheduleCanBeFollowed(t *testing.T) {
	for seed := range uint64(60) {
		nodes := []string{"a", "b", "c", "d", "e", "f"}[:1+seed%6]
		var now, longest float64
		var active []Fault
		var kinds []FaultKind
		for _, s := range firstSteps(seed, nodes) {
			i := slices.IndexFunc(active, s.clashes)
			switch {
			case s.slot() < now:
				t.Fatalf("seed %d: %+v comes after slot %v", seed, s, now)
			case s.undo && (i < 0 || !reflect.DeepEqual(active[i], s.Fault)):
				t.Fatalf("seed %d: %+v ends what has not begun", seed, s)
			case s.undo:
				active = slices.Delete(active, i, i+1)
			case i >= 0:
				t.Fatalf("seed %d: %+v begins during %+v", seed, s, active[i])
			case s.Kind == PartitionFault && len(s.Nodes) >= len(nodes):
				t.Fatalf("seed %d: %+v leaves one side empty", seed, s)
			default:
				active, kinds = append(active, s.Fault), append(kinds, s.Kind)
			}
			now, longest = s.slot(), max(longest, s.End-s.Start)
			if slices.ContainsFunc(active, func(f Fault) bool { return f.End < now }) {
				t.Fatalf("seed %d: at slot %v, one of %+v is overdue", seed, now, active)
			}
		}
		if first := slices.Sorted(slices.Values(kinds[:3])); len(nodes) > 1 && len(slices.Compact(first)) != 3 {
			t.Errorf("seed %d begins with %v, want one fault of each kind", seed, kinds[:3])
		}
		if longest < 2*chain.DefaultRetain {
			t.Errorf("seed %d: no fault outlasts the retention", seed)
		}
	}
}
