package devnet

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/status"
	"github.com/shallownode/shallownode/internal/report"
)

func TestPercentilesAreThoseOfTheSortedDelays(t *testing.T) {
	for seed := range uint64(100) {
		rng, m := rand.New(rand.NewPCG(seed, 0)), new(member)
		seconds := make([]float64, 1+rng.IntN(400))
		for i := range seconds {
			seconds[i] = math.Pow(10, 5*rng.Float64()-3)
			m.countDelay(time.Duration(seconds[i] * float64(time.Second)))
		}
		slices.Sort(seconds)
		got := delayOf(m.delays[wholeRun])
		for percent, have := range map[int]float64{50: got.P50, 99: got.P99, 100: got.Max} {
			if want := seconds[(percent*len(seconds)+99)/100-1]; math.Abs(have-want) > want/200 {
				t.Fatalf("seed %d: percentile %d of %d delays is %v, want %v", seed, percent, len(seconds), have, want)
			}
		}
	}
}

func TestDelaysCountEachOtherNodesFirstVerdict(t *testing.T) {
	var shown strings.Builder
	n := &Network{members: membersOf(Config{Producers: 1, Shallow: 2, Stateless: 1}), tree: newTree(), screen: &screen{out: &shown}}
	sealed := time.Unix(1000, 0)
	for number := range uint64(2*delaysEvery + 1) {
		report := func(node int, after time.Duration, made bool) {
			b := status.Block{Number: number, Hash: common.Hash{1, byte(number)}, Parent: common.Hash{1, byte(number - 1)}, ValidAt: sealed.Add(after)}
			if made {
				b.SealedAt, b.StatelessBytes = sealed, 1
			}
			n.observe(n.members[node], control.Event{Block: &b})
		}
		report(1, 100*time.Millisecond, false) // reports come in any order
		report(0, time.Millisecond, true)
		report(2, 300*time.Millisecond, false)
		report(3, time.Duration(2-number/delaysEvery)*time.Second, false)
		report(0, time.Hour, false) // both have been restarted
		report(1, time.Hour, false)
	}
	want := []RoleDelay{{protocol.Shallow, Delay{42, report.Tail{P50: 0.1, P99: 0.3, Max: 0.3}}}, {protocol.Stateless, Delay{21, report.Tail{P50: 1, P99: 2, Max: 2}}}}
	if got := n.delaysByRole(wholeRun); !slices.Equal(got, want) {
		t.Errorf("the delays are %v, want %v", got, want)
	}
	if got := n.tree.blocks[common.Hash{1}].Delays; len(got) != 2 || math.Abs(got[protocol.Shallow]-0.2) > 1e-9 || got[protocol.Stateless] != 2 {
		t.Errorf("the first block's delays are %v", got)
	}
	for _, line := range []string{"shallow 100 ms (300 ms), stateless 2.00 s (2.00 s)", "stateless 1.00 s (1.00 s)"} {
		if !strings.Contains(shown.String(), line) {
			t.Errorf("the screen lacks %q:\n%s", line, &shown)
		}
	}
}

func TestForksAreCountedByCauseInAnyOrder(t *testing.T) {
	// Slot 5 has two winners, and slots 6 and 7, with one and two, see none of the blocks before.
	slots := []uint64{5, 5, 6, 7, 7}
	for seed := range uint64(20) {
		tree := newTree()
		for _, i := range rand.New(rand.NewPCG(seed, 0)).Perm(len(slots)) {
			tree.record(&member{name: "producer"}, &status.Block{Number: 1, Hash: common.Hash{1, byte(i)}, Slot: slots[i], StatelessBytes: 1})
		}
		if want := (ForkCounts{Forks: 4, LotteryForks: 2, LateForks: 2}); tree.forks != want {
			t.Fatalf("seed %d: %+v, want %+v", seed, tree.forks, want)
		}
	}
}
