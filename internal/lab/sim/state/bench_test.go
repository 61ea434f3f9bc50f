package state

import (
	"testing"

	"github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/gen"
	"github.com/shallownode/shallownode/internal/lab/sim/evict"
)

// BenchmarkPolicies sets each policy beside go-ethereum's LRU, on one core and
// the same parsed keys. A sweep numbers the keys once for all its runs;
// "numbering+" charges a single run with all of that.
func BenchmarkPolicies(b *testing.B) {
	const capacity = 30_000
	settings, _ := gen.Preset("mainnet")
	generated, err := gen.Trace(settings)
	if err != nil {
		b.Fatal(err)
	}
	var parsed []*trace.Block
	for block, err := range new(Source).selected(generated) {
		if err != nil {
			b.Fatal(err)
		}
		parsed = append(parsed, block)
	}
	number := func() *accessLog {
		log, err := readLog(b.Context(), func(yield func(*trace.Block, error) bool) {
			for _, block := range parsed {
				yield(block, nil)
			}
		}, nil)
		if err != nil {
			b.Fatal(err)
		}
		return log
	}
	log := number()
	measure := func(name string, play func() (hits int)) {
		b.Run(name, func(b *testing.B) {
			var hits int
			for b.Loop() {
				hits = play()
			}
			b.ReportMetric(float64(b.N*len(log.accesses))/b.Elapsed().Seconds()/1e6, "Maccesses/s")
			b.ReportMetric(float64(hits)/float64(len(log.accesses)), "hit-rate")
		})
	}
	simulate := func(log *accessLog, policy evict.Policy) int {
		counts, err := newLab(log, nil, 0).simulate(b.Context(), Point{Policy: policy, Cache: capacity, RecentBlocks: 6})
		if err != nil {
			b.Fatal(err)
		}
		return counts.Hits
	}

	measure("BasicLRU", func() (hits int) {
		cache := lru.NewBasicLRU[trace.Key, struct{}](capacity)
		for _, block := range parsed {
			for _, use := range block.Sequence {
				if _, hit := cache.Get(use.Key); hit {
					hits++
				} else {
					cache.Add(use.Key, struct{}{})
				}
			}
		}
		return hits
	})
	for _, policy := range evict.Policies() {
		measure(string(policy), func() int { return simulate(log, policy) })
	}
	for _, policy := range []evict.Policy{evict.LRU, evict.FIFO, evict.SIEVE} {
		measure("numbering+"+string(policy), func() int { return simulate(number(), policy) })
	}
}
