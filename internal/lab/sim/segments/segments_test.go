package segments

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/shallownode/shallownode/internal/lab/sim"
	"github.com/shallownode/shallownode/internal/lab/workload"
)

// Objects a, b and c have a prefix of 1 unit and 7 more. A step is an object, the
// time of its request, the units that it must find cached, and how many
// segments each object must have afterwards.
func TestWorkedExamples(t *testing.T) {
	fixed := func(policy Policy, admission Admission) Point {
		return Point{Layout: Fixed, Policy: policy, Admission: admission, CV1: 0.15, CV2: 0.6, Segment: 1}
	}
	for _, test := range []struct {
		name           string
		point          Point
		prefixes, area int
		steps          string
		replacements   int
	}{
		{"the first request brings the prefix, each further one a segment",
			fixed(LRUi, Plain), 3, 9, "a1:0:000 a2:1:100 a3:2:200 a4:3:300", 0},
		// Segments of 1, 2 and 4 units.
		{"a pyramid doubles",
			Point{Layout: Pyramid, Policy: LRUi, Admission: Plain, Segment: 1}, 3, 9, "a1:0:000 a2:1:100 a3:2:200 a4:4:300 a5:8:300", 0},
		{"the last segment is short",
			Point{Layout: Fixed, Policy: LRUi, Admission: Plain, Segment: 5}, 3, 7, "a1:0:000 a2:1:100 a3:6:200 a4:8:200", 0},
		// b's prefix displaces a's. a still finds its segment, but gains none.
		{"no segment is admitted without the prefix",
			fixed(LRUi, Plain), 1, 9, "a1:0:000 a2:1:100 b3:0:100 a4:1:100 a5:2:200", 0},
		// At 5, b's first is worth 1/(4×1) and a's second 1/(1×2): b is refused.
		// At 8 they are worth 1/(3×1) and 1/(4×2). At 20, b's second is worth
		// 1/(12×2) and a's first 1/(16×1): refused.
		{"lru-i",
			fixed(LRUi, Plain), 3, 2, "b1:0:000 a2:0:000 a3:1:100 a4:2:200 b5:1:200 b8:1:110 b20:2:110", 1},
		// At 6, b is worth 2/5 and a 3/2. At 7, 3/1 and 3/3. At 8, 4/1 and 3/4: a
		// loses its last segment and its count, so at 9 it is worth 1/5, b 4/1.
		{"lrlfu",
			fixed(LRLFU, Plain), 3, 2, "b1:0:000 a2:0:000 a3:1:100 a4:2:200 b6:1:200 b7:1:110 b8:2:020 a9:1:020", 2},
		// b must pass a's 3 requests; to equal them is not enough. a then starts
		// again from 0, and its 3 further requests do not reach b's 5.
		{"lfu",
			fixed(LFU, Plain), 3, 2, "a1:0:000 a2:1:100 a3:2:200 b4:0:200 b5:1:200 b6:1:200 b7:1:110 b8:2:020 a9:1:020 a10:1:020 a11:1:020", 2},
		// The values are 2/20, 3/10 and 4/2.
		{"das1", fixed(LRLFU, DAS1), 3, 9, "a1:0:000 a21:1:100 a31:2:300 a33:4:500", 0},
		{"das2", fixed(LRLFU, DAS2), 3, 9, "a1:0:000 a21:1:100 a31:2:300 a33:4:600", 0},
		// A second segment takes 2 units. At 8, b's 3 requests outweigh a's 2 but
		// not c's 3, and a's unit is too little, so a keeps it. At 9, c gives up
		// its second segment as well.
		{"nothing is evicted in vain",
			Point{Layout: Pyramid, Policy: LFU, Admission: Plain, Segment: 1}, 3, 5,
			"c1:0:000 c2:1:001 c3:2:002 a4:0:002 a5:1:102 b6:0:102 b7:1:112 b8:2:112 b9:2:021", 2},
	} {
		test.point.Cache = test.prefixes + test.area
		c := newCache(test.point, 1, (float64(test.prefixes)+0.5)/float64(test.point.Cache))
		objects := map[rune]*object{'a': {size: 8}, 'b': {size: 8}, 'c': {size: 8}}
		for step := range strings.FieldsSeq(test.steps) {
			var name rune
			var now int
			if _, err := fmt.Sscanf(step, "%c%d", &name, &now); err != nil {
				t.Fatal(err)
			}
			units, _ := c.request(objects[name], float64(now))
			if got := fmt.Sprintf("%c%d:%d:%d%d%d", name, now, units, objects['a'].segments, objects['b'].segments, objects['c'].segments); got != step {
				t.Errorf("%s: %s, want %s", test.name, got, step)
				break
			}
		}
		if c.replacements != test.replacements {
			t.Errorf("%s: %d replacements, want %d", test.name, c.replacements, test.replacements)
		}
	}
}

func TestTheCacheAccountsForEveryUnit(t *testing.T) {
	s := Default()
	s.Segment = []int{3}
	for _, p := range s.points([]Load{{Cache: 500}}) {
		rng, c := workload.NewRand(1), newCache(p, 4, 0.1)
		objects := make([]object, 30)
		for i := range objects {
			objects[i].size = 1 + rng.IntN(100)
		}
		for now := range 2000 {
			o := &objects[min(rng.IntN(30), rng.IntN(30))]
			units, _ := c.request(o, float64(now))
			held, holders := 0, 0
			for _, o := range objects {
				held, holders = held+o.units, holders+min(1, o.segments)
			}
			if units > o.size || c.free < 0 || held+c.free != 450 || holders != len(c.holders) || c.prefixes.Len() > 12 {
				t.Fatalf("%+v, request %d: %d of %d units hit; %d held and %d free", p, now, units, o.size, held, c.free)
			}
		}
	}
}

func TestNoPolicyPassesTheBound(t *testing.T) {
	s := Default()
	s.Requests = 20_000
	outcome, err := s.Run(t.Context(), sim.Env{})
	if err != nil {
		t.Fatal(err)
	}
	var tenth, all float64
	for rank := 1.0; rank <= 2000; rank++ {
		if all += math.Pow(rank, -0.8); rank == 200 {
			tenth = all
		}
	}
	o := outcome.(*Outcome)
	if math.Abs(o.Bound-tenth/all) > 0.015 || len(o.Results) != 18 {
		t.Fatalf("%d results and a bound of %v, want 18 and about %v", len(o.Results), o.Bound, tenth/all)
	}
	for _, r := range o.Results {
		if r.ByteHitRatio <= 0 || r.ByteHitRatio > o.Bound || r.DelayedStarts != o.Results[0].DelayedStarts {
			t.Errorf("%+v, with a bound of %v", r, o.Bound)
		}
	}
}
