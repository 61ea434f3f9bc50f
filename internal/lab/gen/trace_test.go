package gen

import (
	"bytes"
	"math"
	"reflect"
	"testing"

	"github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/testkit/publicdata"
)

func preset(t *testing.T, name string, blocks int) TraceSettings {
	t.Helper()
	s, err := Preset(name)
	if err != nil {
		t.Fatal(err)
	}
	s.Blocks = blocks
	return s
}

func collect(t *testing.T, blocks trace.Blocks) (all []*trace.Block) {
	t.Helper()
	for block, err := range blocks {
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, block)
	}
	return all
}

func generate(t *testing.T, s TraceSettings) []*trace.Block {
	t.Helper()
	blocks, err := Trace(s)
	if err != nil {
		t.Fatal(err)
	}
	return collect(t, blocks)
}

func TestATraceDependsOnItsSeedAlone(t *testing.T) {
	for _, name := range Presets() {
		s := preset(t, name, 2)
		short := generate(t, s)
		s.Blocks = 3
		if long := generate(t, s); len(long) != 3 || !reflect.DeepEqual(long[:2], short) {
			t.Errorf("%s: a longer trace does not start with the shorter", name)
		}
		s.Seed++
		if reflect.DeepEqual(generate(t, s)[:2], short) {
			t.Errorf("%s: the seed changes nothing", name)
		}
	}
}

func TestAWrittenTraceReadsBack(t *testing.T) {
	s := preset(t, "mainnet", 3)
	var text bytes.Buffer
	if _, err := WriteTrace(t.Context(), &text, s, func() {}); err != nil {
		t.Fatal(err)
	}
	read, err := trace.OpenPaths(t.Context(), []string{"-"}, &text)
	if err != nil {
		t.Fatal(err)
	}
	defer read.Close()
	if !reflect.DeepEqual(collect(t, read.Blocks()), generate(t, s)) {
		t.Error("the blocks differ")
	}
}

// useShares returns each key's share of the uses, and the share of slots.
func useShares(blocks []*trace.Block) (keys map[trace.Key]float64, slots float64) {
	var uses []trace.Access
	for _, block := range blocks {
		uses = append(uses, block.Sequence...)
	}
	keys = make(map[trace.Key]float64)
	for _, use := range uses {
		keys[use.Key] += 1 / float64(len(uses))
		if use.IsSlot {
			slots += 1 / float64(len(uses))
		}
	}
	return keys, slots
}

func TestStorageShares(t *testing.T) {
	for name, want := range map[string]float64{"storage-heavy": 0.70, "generic": 0.40, "storage-light": 0.15} {
		if _, share := useShares(generate(t, preset(t, name, 30))); math.Abs(share-want) > 0.01 {
			t.Errorf("%s: %.3f of the uses are of slots, want %v", name, share, want)
		}
	}
}

func TestSkewAndDrift(t *testing.T) {
	hottest := func(blocks []*trace.Block) (key trace.Key, share float64) {
		shares, _ := useShares(blocks)
		for k, s := range shares {
			if s > share {
				key, share = k, s
			}
		}
		return key, share
	}
	var weights float64
	for rank := 1.0; rank <= 100_000; rank++ {
		weights += math.Pow(rank, -0.8)
	}
	for name, drifts := range map[string]bool{"zipf": false, "drift": true} {
		blocks := generate(t, preset(t, name, 20))
		early, share := hottest(blocks[:10])
		if late, _ := hottest(blocks[10:]); math.Abs(share*weights-1) > 0.15 || (late != early) != drifts {
			t.Errorf("%s: the hottest key has a share of %.4f, want %.4f; it changed: %v", name, share, 1/weights, late != early)
		}
	}
	if _, share := hottest(generate(t, preset(t, "mandelbrot-zipf", 20))); share > 0.2/weights {
		t.Errorf("the shift left the hottest key a share of %.4f", share)
	}
}

func shape(blocks []*trace.Block) map[string]float64 {
	var transactions, accesses, slots, writes, hits float64
	keys, cache := make(map[trace.Key]bool), lru.NewBasicLRU[trace.Key, bool](10_000)
	count := func(counter *float64, applies bool) {
		if applies {
			*counter++
		}
	}
	for _, block := range blocks {
		transactions += float64(block.Transactions)
		for _, access := range block.Accesses {
			accesses++
			count(&slots, access.IsSlot)
			count(&writes, access.Op != trace.Read)
			count(&hits, cache.Contains(access.Key))
			keys[access.Key] = true
		}
		for _, access := range block.Accesses {
			cache.Add(access.Key, true)
		}
	}
	return map[string]float64{
		"accesses a transaction": accesses / transactions,
		"share of slots":         slots / accesses,
		"share of writes":        writes / accesses,
		"share of new keys":      float64(len(keys)) / accesses,
		"hit rate at 10,000":     hits / accesses,
	}
}

func TestMainnetFitsTheAccessLists(t *testing.T) {
	lists, err := trace.OpenPaths(t.Context(), []string{publicdata.Path(t, "access-lists")}, nil)
	if err != nil {
		t.Fatal(err)
	}
	defer lists.Close()
	generated := shape(generate(t, preset(t, "mainnet", lists.Len)))
	for name, want := range shape(collect(t, lists.Blocks())) {
		if got := generated[name]; math.Abs(got/want-1) > 0.07 {
			t.Errorf("%s: %.3f, and %.3f on mainnet", name, got, want)
		}
	}
}

// The figures are mainnet's of April 2026, from TRADEOFF.md of nerolation/bal-warming.
// The preset was not fitted to them.
func TestMainnetMeetsThePublishedLongRun(t *testing.T) {
	published := map[int]float64{32: 32_569, 128: 98_226, 512: 297_785, 2048: 930_701}
	blocks, err := Trace(preset(t, "mainnet", 2048))
	if err != nil {
		t.Fatal(err)
	}
	keys, seen := make(map[trace.Key]struct{}), 0
	for block, err := range blocks {
		if err != nil {
			t.Fatal(err)
		}
		for _, access := range block.Accesses {
			keys[access.Key] = struct{}{}
		}
		seen++
		if want, ok := published[seen]; ok {
			t.Logf("%d blocks: %d distinct keys, and %.0f on mainnet", seen, len(keys), want)
			if math.Abs(float64(len(keys))/want-1) > 0.2 {
				t.Errorf("%d blocks are more than a fifth off", seen)
			}
			delete(published, seen)
		}
	}
	if len(published) > 0 {
		t.Errorf("the trace ended after %d blocks", seen)
	}
}

func TestBadTraceSettings(t *testing.T) {
	for i, change := range []func(*TraceSettings){
		func(s *TraceSettings) { s.Blocks = 0 },
		func(s *TraceSettings) { s.Storage = math.NaN() },
		func(s *TraceSettings) { s.Slots.Size = 0 },
		func(s *TraceSettings) { s.Accounts.Size = math.MaxInt },
		func(s *TraceSettings) { s.Contracts.Exponent = -1 },
		func(s *TraceSettings) { s.DriftEvery = 0 },
	} {
		s := preset(t, "generic", 1)
		change(&s)
		if _, err := Trace(s); err == nil {
			t.Errorf("change %d was accepted", i)
		}
	}
}
