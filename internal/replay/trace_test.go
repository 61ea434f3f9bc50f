package replay

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func lru(capacities ...int) Settings {
	return Settings{
		Policies: []statecache.Policy{statecache.LRU}, Capacities: capacities, CodeBytes: []int{1 << 20}, RecentBlocks: []int{2},
		Retain: 3, Bandwidth: 1e6, State: standin.DefaultSettings(),
	}
}

func newRun(settings Settings) *Run { return must(New(settings, io.Discard, nil)) }

func blocksOf(blocks []*trace.Block) trace.Blocks {
	return func(yield func(*trace.Block, error) bool) {
		for _, block := range blocks {
			if !yield(block, nil) {
				return
			}
		}
	}
}

func replayTrace(t *testing.T, settings Settings, blocks []*trace.Block) *Summary {
	t.Helper()
	summary, err := newRun(settings).trace(t.Context(), blocksOf(blocks), traceTraits{blocks: len(blocks)})
	if err != nil {
		t.Fatal(err)
	}
	return summary
}

// randomTrace reads, writes and deletes the keys of a pool of accounts, the
// first four of which have storage.
func randomTrace(seed uint64, count, accounts int) []*trace.Block {
	rng := rand.New(rand.NewPCG(seed, 0))
	blocks := make([]*trace.Block, count)
	for i := range blocks {
		sequence := make([]trace.Access, 5+rng.IntN(20))
		for j := range sequence {
			key := trace.Key{Address: common.BytesToAddress(fmt.Append(nil, rng.IntN(accounts)))}
			if rng.IntN(2) == 0 {
				key = trace.Key{Address: common.BytesToAddress(fmt.Append(nil, rng.IntN(4))), Slot: common.Hash{byte(rng.IntN(20))}, IsSlot: true}
			}
			sequence[j] = trace.Access{Key: key, Op: trace.Op(rng.IntN(3))}
		}
		blocks[i] = trace.NewBlock(uint64(i+1), 1, sequence)
	}
	return blocks
}

// modelHits counts hits with a slice of keys, oldest first.
func modelHits(cache Result, blocks []*trace.Block) (hits int64) {
	var held []trace.Key
	lastUse := make(map[trace.Key]int)
	for i, block := range blocks {
		for _, access := range block.Accesses {
			at := slices.Index(held, access.Key)
			if at >= 0 {
				hits++
				if cache.Policy == statecache.FIFO {
					continue
				}
				held = slices.Delete(held, at, at+1)
			}
			held, lastUse[access.Key] = append(held, access.Key), i
		}
		due := func() bool { return len(held) > cache.Cache }
		if cache.Policy == statecache.Recent && cache.Cache > 0 {
			due = func() bool { return len(held) > 0 && lastUse[held[0]] <= i-cache.RecentBlocks }
		}
		for due() {
			oldest := held[0]
			held = slices.DeleteFunc(held, func(k trace.Key) bool { return k == oldest || !oldest.IsSlot && k.Address == oldest.Address })
		}
	}
	return hits
}

func TestHitsAgreeWithAModel(t *testing.T) {
	for seed := range uint64(8) {
		blocks := randomTrace(seed, 20, 40)
		settings := lru(0, 1, 12, 50)
		settings.Policies = []statecache.Policy{statecache.LRU, statecache.FIFO, statecache.Recent}
		settings.Structure = persistent.Structures()[int(seed)%len(persistent.Structures())]
		// Small tries collapse and regrow all the time.
		settings.State.Accounts, settings.State.SlotFactor, settings.Bounds = 30*seed, float64(seed), true
		for _, settings.HitsOnly = range []bool{false, true} {
			summary := replayTrace(t, settings, blocks)
			unbounded := Result{Policy: statecache.LRU, Cache: 1 << 30, Hits: summary.Unbounded.Hits}
			if len(summary.Results) != 12 {
				t.Fatalf("got %d results, want 12", len(summary.Results))
			}
			for _, result := range append(summary.Results, unbounded) {
				if want := modelHits(result, blocks); result.Hits != want {
					t.Errorf("seed %d, %s %d, hits only %t: %d hits, want %d", seed, result.Policy, result.Cache, settings.HitsOnly, result.Hits, want)
				}
			}
		}
	}
}

func TestHitsOnlyAgreesWithTheCache(t *testing.T) {
	settings, blocks := lru(1, 12, 50), randomTrace(1, 30, 40)
	settings.Policies = []statecache.Policy{statecache.LRU, statecache.FIFO, statecache.Recent}
	want := replayTrace(t, settings, blocks)
	settings.HitsOnly = true
	for i, l := range replayTrace(t, settings, blocks).lanes {
		for j, got := range l.history.periods {
			if want := want.lanes[i].history.periods[j]; got.hits != want.hits || got.entries != want.entries {
				t.Fatalf("%s, block %d: %d hits and %d entries, want %d and %d", l.name(), got.first, got.hits, got.entries, want.hits, want.entries)
			}
		}
	}
}

// recordedBy returns what a validator reads from a source.
func recordedBy(t *testing.T, b *block[traceState], parent traceState) (*proof.Witness, traceState) {
	t.Helper()
	recorder := proof.NewRecorder(b.full)
	next, _, err := b.validate(t.Context(), parent, recorder)
	if err != nil {
		t.Fatal(err)
	}
	return recorder.Witness(), next
}

// A trace's witnesses are made by short cuts. They must hold what a validator
// reads, and nothing else.
func TestWitnessesAreWhatAValidatorReads(t *testing.T) {
	sorted := func(parts [][]byte) [][]byte { return slices.SortedFunc(slices.Values(parts), bytes.Compare) }
	same := func(a, b *proof.Witness) bool {
		return slices.EqualFunc(sorted(a.Nodes), sorted(b.Nodes), bytes.Equal) && slices.EqualFunc(sorted(a.Codes), sorted(b.Codes), bytes.Equal)
	}
	for seed := range uint64(60) {
		blocks := randomTrace(seed, 25, []int{2, 6, 40}[seed%3])
		for i, block := range blocks {
			for _, code := range [][]byte{bytes.Repeat([]byte{byte(i % 3)}, 40), bytes.Repeat([]byte{byte(i % 5)}, 40)} {
				block.Codes = append(block.Codes, trace.Code{Hash: crypto.Keccak256Hash(code), Bytes: code})
			}
		}
		// Small tries collapse and regrow all the time.
		state := must(standin.FromTrace(t.Context(), standin.Settings{Accounts: seed * seed / 8, SlotFactor: float64(seed % 7 * 8), Seed: seed}, blocksOf(blocks)))
		cache := statecache.Settings{Policy: statecache.LRU, Capacity: 5 + int(seed), CodeBytes: 130}
		parent := traceState{must(statecache.New(cache, "", state.Root()))}
		for i, block := range blocks {
			b := must(advance(state, block, uint64(i+1)))
			stateless, _ := recordedBy(t, b, must(b.coldParent(statecache.Stateless(), "")))
			if !same(&b.full.(*standin.Witness).Witness, stateless) {
				t.Fatalf("seed %d, block %d: the stateless witness differs", seed, block.Number)
			}
			if got, want := b.shared.stateless.wire, len(stateless.EncodeCompact()); got != int64(want) {
				t.Fatalf("seed %d, block %d: the stateless witness is counted as %d bytes, and encodes to %d", seed, block.Number, got, want)
			}
			got := must(b.prove(t.Context(), parent))
			want, next := recordedBy(t, b, parent)
			if parent = next; !same(got, want) {
				t.Fatalf("seed %d, block %d: the stripped witness has %d nodes, want %d", seed, block.Number, len(got.Nodes), len(want.Nodes))
			}
		}
	}
}

// Without writes, every witness is a union of proofs at one root.
func TestBytesAreUnionsOfProofs(t *testing.T) {
	blocks := randomTrace(1, 12, 60)
	for _, block := range blocks {
		block.Accesses = slices.DeleteFunc(block.Accesses, func(a trace.Access) bool { return a.IsSlot })
		for i := range block.Accesses {
			block.Accesses[i].Op = trace.Read
		}
	}
	settings := lru(1000)
	settings.Bounds = true
	state := must(standin.FromTrace(t.Context(), settings.State, blocksOf(blocks)))

	var stateless, misses, shallow int64
	cached, held := map[common.Address]bool{}, map[string]bool{}
	addNew := func(total *int64, set map[string]bool, node []byte) {
		if !set[string(node)] {
			set[string(node)], *total = true, *total+int64(len(node))
		}
	}
	for _, block := range blocks {
		ofAll, ofMisses := map[string]bool{}, map[string]bool{}
		for _, access := range block.Accesses {
			for _, node := range must(proof.NewTrie(common.Hash{}, state.Root()).Prove(crypto.Keccak256Hash(access.Address[:]), state)) {
				addNew(&stateless, ofAll, node)
				addNew(&shallow, held, node)
				if !cached[access.Address] {
					addNew(&misses, ofMisses, node)
				}
			}
			cached[access.Address] = true
		}
	}
	s := replayTrace(t, settings, blocks)
	got := []int64{s.StatelessWitnessBytes, *s.MissProofBytes, s.WitnessBytes, *s.Unbounded.WitnessBytes}
	if want := []int64{stateless, misses, shallow, shallow}; !slices.Equal(got, want) {
		t.Errorf("stateless, misses' proofs, shallow and unbounded bytes are %v, want %v", got, want)
	}
}

func TestMemoryStaysFlat(t *testing.T) {
	short := replayTrace(t, lru(300), randomTrace(1, 80, 1e6))
	long := replayTrace(t, lru(300), randomTrace(1, 800, 1e6))
	t.Logf("%d bytes after 80 blocks, %d after 800", short.MemoryBytes, long.MemoryBytes)
	// A cached key brings at least one full branch node of its own.
	if short.CacheEntries != 300 || short.BytesPerEntry < 532 || short.MemoryBytes <= short.CacheMemoryBytes {
		t.Errorf("implausible memory for %d entries: %+v", short.CacheEntries, short.Costs)
	}
	if long.MemoryBytes > short.MemoryBytes*5/4 {
		t.Error("memory grows with the length of the trace")
	}
}

func TestValidatorChecksTheStandInsRoot(t *testing.T) {
	blocks := randomTrace(1, 1, 10)
	state := must(standin.FromTrace(t.Context(), standin.DefaultSettings(), blocksOf(blocks)))
	b := must(advance(state, blocks[0], 1))
	b.work.(*application).root[0]++
	if _, err := newValidators[traceState](newRun(lru(10))).process(t.Context(), b); err == nil || !strings.Contains(err.Error(), "block 1: the validator's state root") {
		t.Errorf("got %v, want an error about the root", err)
	}
}

func TestStopsOnCancelAndOnAReadersError(t *testing.T) {
	errTorn := errors.New("torn")
	for _, hitsOnly := range []bool{false, true} {
		for _, want := range []error{context.Canceled, errTorn} {
			settings := lru(10)
			settings.HitsOnly = hitsOnly
			ctx, cancel := context.WithCancel(t.Context())
			building := !hitsOnly
			blocks := func(yield func(*trace.Block, error) bool) {
				defer func() { building = false }()
				for i, block := range randomTrace(1, 20, 10) {
					var err error
					if i == 5 && !building {
						if err = want; errors.Is(want, context.Canceled) {
							err = nil
							cancel()
						}
					}
					if !yield(block, err) {
						return
					}
				}
			}
			if _, err := newRun(settings).trace(ctx, blocks, traceTraits{}); !errors.Is(err, want) {
				t.Errorf("hits only %t: got %v, want %v", hitsOnly, err, want)
			}
			cancel()
		}
	}
}

func TestHistoryKeepsTotalsInBoundedSpace(t *testing.T) {
	var h history
	for number := range uint64(3000) {
		h.add(number, counters{blocks: 1, hits: int64(number)})
	}
	var total counters
	for i, p := range h.periods {
		if p.first != uint64(16*i) {
			t.Fatalf("period %d starts at block %d", i, p.first)
		}
		total.add(p.counters)
	}
	if total.blocks != 3000 || total.hits != 2999*3000/2 {
		t.Errorf("the periods sum to %+v", total)
	}
}

func FuzzParseBandwidth(f *testing.F) {
	for text, want := range map[string]Bandwidth{
		"50": 50e6, "50Mbit": 50e6, "1.5 Gbps": 1.5e9, "12MB/s": 96e6, "800kbit/s": 8e5, "9600bps": 9600,
		"": 0, "0": 0, "-5": 0, "fast": 0, "5M": 0, "1e999": 0, "1e307G": 0, "5 parsecs": 0,
	} {
		if got, err := ParseBandwidth(text); got != want || (err != nil) != (want == 0) {
			f.Errorf("%q gives %v, %v; want %v", text, got, err, want)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if rate, err := ParseBandwidth(text); err == nil && !(rate.seconds(1) > 0 && rate.seconds(1) <= 8) {
			t.Errorf("%q gives %v", text, rate)
		}
	})
}

func TestAnInterruptAfterTheLastBlockIsHeard(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	block := trace.NewBlock(7, 1, []trace.Access{{}})
	run := must(New(lru(100), io.Discard, interrupter{"7,false", cancel}))
	if _, err := run.trace(ctx, blocksOf([]*trace.Block{block}), traceTraits{blocks: 1}); !errors.Is(err, context.Canceled) {
		t.Errorf("got error %v", err)
	}
}
