package replay

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/statecache"
)

func TestBreakdownAddsUp(t *testing.T) {
	for seed := range uint64(5) {
		settings := lru(0, 10, 1000)
		settings.Policies, settings.Warmup, settings.Breakdown = []statecache.Policy{statecache.LRU, statecache.FIFO}, 3, true
		for _, r := range replayTrace(t, settings, randomTrace(seed, 20, 12)).Results {
			var depths, contracts breakdown.Cost
			for _, d := range r.Depths {
				depths = depths.Plus(breakdown.Cost{
					Stripped: breakdown.Bytes{AccountTrie: d.AccountTrieBytes, StorageTrie: d.StorageTrieBytes},
					Full:     breakdown.Bytes{AccountTrie: d.StatelessAccountTrieBytes, StorageTrie: d.StatelessStorageTrieBytes},
				})
			}
			for _, c := range r.Contracts { // all twelve
				contracts = contracts.Plus(breakdown.Cost{Accesses: c.Accesses, Hits: *c.Hits, Stripped: *c.Breakdown, Full: c.StatelessBreakdown})
			}
			if int64(r.Parts.Total()) != r.WitnessBytes || int64(r.StatelessParts.Total()) != r.StatelessWitnessBytes {
				t.Errorf("seed %d: the parts are %v and %v, of %+v", seed, r.Parts, r.StatelessParts, r.Costs)
			}
			want := breakdown.Cost{Stripped: r.Parts, Full: r.StatelessParts}
			if depths != want {
				t.Errorf("seed %d: the depths add up to %v, want %v", seed, depths, want)
			}
			if want.Accesses, want.Hits = int(r.Accesses), int(r.Hits); contracts != want {
				t.Errorf("seed %d: the contracts add up to %v, want %v", seed, contracts, want)
			}
		}
	}
}

func TestTheDearestAreTheFirstOfAll(t *testing.T) {
	s, all := shares{accounts: make(map[common.Address]breakdown.Cost)}, make([]breakdown.Account, 200)
	for i := range all {
		all[i] = breakdown.Account{Address: common.Address{byte(i)}}
		all[i].Stripped.Code, all[i].Full.StorageTrie = i*7%31, i*5%13
		s.accounts[all[i].Address] = all[i].Cost
	}
	for _, order := range []func(a, b breakdown.Account) int{breakdown.Dearer, dearerStateless} {
		slices.SortFunc(all, order)
		if got := s.dearest(order); !slices.Equal(got, all[:20]) {
			t.Errorf("got %v, want %v", got, all[:20])
		}
	}
}
