package state

import (
	"math"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// testKey reads "a" as an account and "a1" as one of its slots.
func testKey(name string) trace.Key {
	return trace.Key{Address: common.Address{name[0]}, Slot: common.BytesToHash([]byte(name[1:])), IsSlot: len(name) > 1}
}

// testLog reads keys, with "|" between blocks, and adds no accounts.
func testLog(t *testing.T, text string) *accessLog {
	t.Helper()
	log, err := readLog(t.Context(), func(yield func(*trace.Block, error) bool) {
		for names := range strings.SplitSeq(text, "|") {
			block := new(trace.Block)
			for name := range strings.FieldsSeq(names) {
				block.Sequence = append(block.Sequence, trace.Access{Key: testKey(name)})
			}
			yield(block, nil)
		}
	}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return log
}

func testProfile(names string) Profile {
	profile := make(Profile)
	for name := range strings.FieldsSeq(names) {
		key := testKey(name)
		profile[key.Address] = append(profile[key.Address], key.Slot)
	}
	return profile
}

func TestPredictions(t *testing.T) {
	const profile = "a3 a1 a2 b1 c1"
	for _, test := range []struct {
		point         Point
		blocks, named string
	}{
		{Point{Prefetch: ReadAhead, Lookahead: 1}, "a b a|c|a", "a b|c|a"},
		{Point{Prefetch: ReadAhead, Lookahead: 2}, "a b a|c|a", "a b c|c a|a"},
		// Only contracts whose storage is accessed, so not c; d has no profile.
		{Point{Prefetch: TopK, Lookahead: 1, TopK: 2}, "a2 b7 c|d1", "a b a3 b1 a1|d"},
		{Point{Prefetch: TopK, Lookahead: 2, TopK: 1}, "c|a2", "a a3|a a3"},
		// Before the sixth block b→c and c→d have occurred twice, and d→a too,
		// but a is in the last block. Before the fifth d→a has occurred once.
		{Point{Prefetch: Markov}, "a b|c d|a b|c d|a b|c d|a b", "|||||c d|a b"},
		// Of a's successors b comes twice, and then c three times.
		{Point{Prefetch: Markov}, "a b a b|a|x|a c a c a c|a|x", "||b|||c"},
		// ReadAhead names a1 a2, Top-K a a3 a1, and Markov nothing.
		{Point{Prefetch: Vote, Lookahead: 1, TopK: 2, Quorum: 1}, "a1 a2", "a1 a2 a a3"},
		{Point{Prefetch: Vote, Lookahead: 1, TopK: 2, Quorum: 2}, "a1 a2", "a1"},
		// Markov names y for the last block; Top-K has no contract.
		{Point{Prefetch: Vote, Lookahead: 1, TopK: 2, Quorum: 2}, "x y x y|x|y z", "||y"},
		{Point{Prefetch: Vote, Lookahead: 1, TopK: 2, Quorum: 3}, "x y x y|x|y z", "||"},
	} {
		log := testLog(t, test.blocks)
		hot := testProfile(profile).number(log)
		var blocks []string
		predictor := newPredictor(log, hot, test.point)
		for block := range log.blocks() {
			var named []string
			for _, k := range predictor.predict(block) {
				key := log.numbers.key(k)
				named = append(named, string(key.Address[:1])+string(common.TrimLeftZeroes(key.Slot[:])))
			}
			blocks = append(blocks, strings.Join(named, " "))
		}
		if got := strings.Join(blocks, "|"); got != test.named {
			t.Errorf("%+v on %q names %q, want %q", test.point, test.blocks, got, test.named)
		}
	}
}

func TestPrefetchCounts(t *testing.T) {
	const profile = "a1 a2 a3 b1 b2 b3 c1 c2 c3 d1 d2 d3"
	type counts struct{ hits, prefetched, used int }
	for _, test := range []struct {
		name   string
		point  Point
		warmup int
		blocks string
		want   counts
	}{
		{"cached keys are not loaded, and a load is used once",
			Point{Cache: 9, Prefetch: ReadAhead, Lookahead: 1}, 0, "a b a|a c", counts{5, 3, 3}},
		// Loading c evicts a, and then each miss evicts the key needed next.
		{"a key that is evicted before its use is waste",
			Point{Cache: 2, Prefetch: ReadAhead, Lookahead: 1}, 0, "a b c", counts{0, 3, 0}},
		{"the warm-up loads nothing",
			Point{Cache: 9, Prefetch: ReadAhead, Lookahead: 2}, 1, "a|a b", counts{2, 1, 1}},
		{"a budget counts only loads",
			Point{Cache: 9, Prefetch: ReadAhead, Lookahead: 1, Budget: 1}, 0, "a b|a b c d", counts{4, 2, 2}},
		{"budgets by kind",
			Point{Cache: 9, Prefetch: ReadAhead, Lookahead: 1, AccountBudget: 1, SlotBudget: 2}, 0, "a b a1 a2 a3", counts{3, 3, 3}},
		{"slots do not displace accounts from their own cache",
			Point{AccountCache: 1, SlotCache: 1, Prefetch: None}, 0, "a a1 a2 a a1", counts{1, 0, 0}},
		{"top-k loads slots that are never accessed",
			Point{Cache: 9, Prefetch: TopK, Lookahead: 1, TopK: 2}, 0, "a1 a9 a", counts{2, 3, 2}},
		// 1 of 4 loads is used, so the budget is 2: b and b1, both used. It grows
		// to 3: c, c1 and c2, of which 1 is used. It falls to 1: d.
		{"the adaptive budget follows the waste",
			Point{Cache: 99, Prefetch: Adaptive, Lookahead: 1, TopK: 3, MaxWaste: 0.5}, 0, "a9 a|b1 b|c9 c|d1 d", counts{5, 10, 5}},
	} {
		log := testLog(t, test.blocks)
		test.point.Policy = evict.LRU
		c, err := newLab(log, testProfile(profile).number(log), test.warmup).simulate(t.Context(), test.point)
		if got := (counts{c.Hits, c.Prefetched, c.Used}); got != test.want || err != nil {
			t.Errorf("%s: %+v, want %+v (error %v)", test.name, got, test.want, err)
		}
	}
}

func TestModelledTime(t *testing.T) {
	baseline, prefetching := Counts{Accesses: 10, Hits: 2}, Counts{Accesses: 10, Hits: 8, Prefetched: 8, Used: 6}
	for _, test := range []struct {
		device       Device
		prefetchCost Latency
		want         float64
	}{
		{"nvme", "", (2 + 8*40.) / (8 + 2*40 + 8*10)},
		{"sata", "", (2 + 8*400.) / (8 + 2*400 + 8*100)},
		{"1ms", "0", (2 + 8*1000.) / (8 + 2*1000)},
	} {
		s := Default()
		s.PrefetchCost = test.prefetchCost
		r := s.result(Point{}, test.device, prefetching, baseline)
		if math.Abs(r.Speedup-test.want) > 1e-9 || r.HitRate != 0.8 || r.Coverage != 0.75 || r.Waste != 0.25 {
			t.Errorf("%+v, want a speed-up of %v", r, test.want)
		}
	}
}
