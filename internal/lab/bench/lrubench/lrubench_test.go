package lrubench

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/persistent"
)

func TestMiningForksLikeTheStudy(t *testing.T) {
	tree := mine(workload.NewRand(7), 20_000)
	if ratio := 20_000 / float64(tree.height()); len(tree) != 20_001 || ratio < 1.4 || ratio > 1.7 {
		t.Errorf("%d blocks, %.2f a height; want 20000 and about 1.5", len(tree)-1, ratio)
	}
	head := 0
	for i, b := range tree[1:] {
		if b.parent > i || b.height != tree[b.parent].height+1 || tree[b.parent].height < head-retainBlocks {
			t.Fatalf("block %d has no retained parent", i+1)
		}
		head = max(head, b.height)
	}
}

func TestWorkloadHasTheAskedShares(t *testing.T) {
	const blocks = 100
	for _, p := range []Point{{1000, 1, 0.5}, {1000, 0.25, 0.75}, {1000, 0.6, 0}} {
		trial := newTrial(stateShape, p, newForkTree(p, blocks), 0)
		cache := trial.newEphemeral()
		var gets, hits float64
		for block := 1; block <= blocks; block++ {
			sum := trial.applyEphemeral(cache, block)
			gets, hits = gets+float64(sum.gets), hits+float64(sum.hits)
		}
		if puts := 1 - gets/(blocks*opsPerBlock); math.Abs(hits/gets-p.HitRate) > 0.02 || math.Abs(puts-p.PutShare) > 0.02 {
			t.Errorf("%+v: hit rate %.3f, puts %.3f", p, hits/gets, puts)
		}
	}
}

func TestWrongAnswersAreCaught(t *testing.T) {
	p := Point{700, 0.5, 0.5}
	trial := newTrial(stateShape, p, newForkTree(p, 1), 0)
	run := func(batch persistent.Batch[stateKey, stateValue]) (persistent.Cache[stateKey, stateValue], []tally) {
		trial.fill(batch.Put)
		last, sum := trial.applyPersistent(batch.Freeze(), 1)
		return last, []tally{sum}
	}
	right, rightTallies := run(persistent.NewLRU[stateKey, stateValue]("", p.Cache).Begin())
	wrong, wrongTallies := run(persistent.NewFIFO[stateKey, stateValue]("", p.Cache).Begin())
	if trial.agree(rightTallies) != nil || trial.check(right, rightTallies) != nil {
		t.Error("an LRU was refused")
	}
	if trial.agree(wrongTallies) == nil || trial.check(right, wrongTallies) == nil || trial.check(wrong, rightTallies) == nil {
		t.Error("a FIFO passed for an LRU")
	}
}

func TestRun(t *testing.T) {
	s := Settings{Points: []Point{{1, 1, 1}, {300, 0.5, 0.5}}, Blocks: 60, Rounds: 2}
	runs := 0
	o, err := Run(t.Context(), s, func() { runs++ })
	if err != nil {
		t.Fatal(err)
	}
	if runs != s.Runs() || len(o.Results) != 10 {
		t.Fatalf("%d runs and %d results, want %d and 10", runs, len(o.Results), s.Runs())
	}
	for _, r := range o.Results {
		if r.Blocks != 60 || r.MsPerBlock <= 0 || r.Structure != Ephemeral && r.AllocatedBytesPerBlock == 0 {
			t.Errorf("%+v", r)
		}
	}
}

func TestTimeLimitIsReported(t *testing.T) {
	o, err := Run(t.Context(), Settings{Points: []Point{{50, 1, 0.5}}, Blocks: 500, Rounds: 1, SmallKeys: true, TimeLimit: time.Nanosecond}, nil)
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := o.WriteText(&text); err != nil || o.Results[1].Blocks == 500 || !strings.Contains(text.String(), "time limit") {
		t.Errorf("%v\n%s", err, &text)
	}
}

func TestPageHasASectionForEachSweep(t *testing.T) {
	var o Outcome
	for _, p := range Sweep() {
		o.Results = append(o.Results, Result{Structure: Ephemeral, Point: p}, Result{Structure: "copy", Point: p})
	}
	sections := o.Page().Sections
	if len(sections) != 4 {
		t.Fatalf("%d sections", len(sections))
	}
	for i, points := range []int{1, 5, 4, 5} {
		if rows := len(sections[i].Tables[0].Rows); rows != 2*points {
			t.Errorf("%s has %d rows, want %d", sections[i].Title, rows, 2*points)
		}
	}
}

// BenchmarkStudyPoint is for profiles; "shallownode bench lru" gives the figures.
func BenchmarkStudyPoint(b *testing.B) {
	tree := newForkTree(StudyPoint, StudyBlocks)
	for keys, contenders := range map[string][]bench.Contender{
		"state": newTrial(stateShape, StudyPoint, tree, 0).contenders(),
		"small": newTrial(wordShape, StudyPoint, tree, 0).contenders(),
	} {
		for _, c := range contenders {
			b.Run(keys+"/"+c.Name, func(b *testing.B) {
				for b.Loop() {
					if err := c.Setup(); err != nil {
						b.Fatal(err)
					}
					if _, err := c.Run(b.Context()); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
