package blockcache

import (
	"maps"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

func newCache[K comparable](t *testing.T, s Settings) *Cache[K, K] {
	t.Helper()
	c, err := New[K, K](s)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func request[K comparable](c *Cache[K, K], key K, traits Traits) bool {
	value, hit := c.Get(key)
	if !hit {
		c.Add(key, key, traits)
	}
	return hit && value == key
}

func TestWorkedExamples(t *testing.T) {
	// Each of s, d and t is the largest in one trait and a tenth of it in the
	// others, so it scores 1 + 1/1.2 under its own policy and 1 + 0.1/1.2 under
	// the other two. m scores 1 + 1/3 under all three.
	mixed := map[rune]Traits{'s': {100, 1, 1}, 'd': {10, 10, 1}, 't': {10, 1, 10}, 'm': {50, 5, 5}}
	merged := map[rune]Traits{'s': {100, 0, 1}, 't': {10, 0, 10}, 'm': {50, 0, 5}}
	for _, test := range []struct {
		name           string
		settings       Settings
		traits         map[rune]Traits
		requests, held string
	}{
		// One segment of two. Each newcomer displaces the one that scores lower.
		{"mds keeps the difficult block", Settings{MDS, 2, 1, 1}, mixed, "sdtmx", "dx"},
		{"tcs keeps the busy block", Settings{TCS, 2, 1, 1}, mixed, "sdtmx", "tx"},
		{"bss keeps the large block", Settings{BSS, 2, 1, 1}, mixed, "sdtmx", "sx"},
		// a scores 1 + 1/3 alone and b 1 + 1/2.1. With c's difficulty as the
		// largest they score 1 + 0.5/0.61 and 1 + 1/2.001: b is now the lower.
		{"scores follow new maxima", Settings{BSS, 2, 1, 1}, map[rune]Traits{'a': {50, 10, 1}, 'b': {100, 1, 10}, 'c': {1, 1000, 1}}, "abc", "ac"},
		{"without difficulty mds is ios", Settings{MDS, 2, 1, 1}, merged, "stmx", "mx"},
		{"without difficulty tcs still ranks", Settings{TCS, 2, 1, 1}, merged, "stmx", "tx"},
		{"blocks without any trait", Settings{BSS, 2, 1, 1}, nil, "abc", "bc"},
		{"ios ignores hits", Settings{IOS, 2, 1, 1}, nil, "abac", "bc"},
		{"lru does not", Settings{LRU, 2, 0.5, 1}, nil, "abac", "ac"},
		{"popularity outlasts recency", Settings{Popularity, 2, 1, 1}, nil, "aaabbc", "ac"},
		// Two segments of two.
		{"a scan spares the main segment", Settings{IOS, 4, 0.5, 1}, nil, "aabbwxyz", "abyz"},
		{"a full main segment drops a block", Settings{IOS, 4, 0.5, 1}, nil, "aabbacc", "bc"},
		{"the count must pass the threshold", Settings{IOS, 4, 0.5, 2}, nil, "aaabbxyz", "ayz"},
		{"one slot is warm-up", Settings{IOS, 1, 0.1, 1}, nil, "aab", "b"},
		{"no slots", Settings{IOS, 0, 0.6, 1}, nil, "aa", ""},
	} {
		c := newCache[rune](t, test.settings)
		for _, key := range test.requests {
			request(c, key, test.traits[key])
		}
		if held := string(slices.Sorted(maps.Keys(c.entries))); held != test.held {
			t.Errorf("%s: holds %q after %q, want %q", test.name, held, test.requests, test.held)
		}
		for key, e := range c.entries {
			if math.IsNaN(e.score) {
				t.Errorf("%s: %c has no score", test.name, key)
			}
		}
	}
}

func TestLRUAgreesWithGoEthereum(t *testing.T) {
	c, oracle := newCache[int](t, Settings{LRU, 20, 0.6, 1}), lru.NewBasicLRU[int, int](20)
	zipf, rng := workload.NewZipf(200, 1.1), workload.NewRand(1)
	var want Stats
	for range 5000 {
		key := zipf.Draw(rng)
		request(c, key, Traits{})
		if _, hit := oracle.Get(key); hit {
			want.Hits++
		} else {
			want.Misses++
			oracle.Add(key, key)
		}
	}
	if c.Stats() != want {
		t.Errorf("%+v, want %+v", c.Stats(), want)
	}
}

func TestConcurrentUse(t *testing.T) {
	for _, policy := range Policies() {
		c := newCache[int](t, Settings{policy, 10, 0.6, 1})
		var peers sync.WaitGroup
		for seed := range uint64(4) {
			peers.Go(func() {
				rng := workload.NewRand(seed)
				for range 1000 {
					key := rng.IntN(40)
					request(c, key, Traits{Size: key, Transactions: key % 7})
				}
			})
		}
		peers.Wait()
		if s := c.Stats(); s.Hits+s.Misses != 4000 || c.Len() > 10 || c.Len() != c.warmUp.Len()+c.main.Len() {
			t.Errorf("%s: %+v with %d blocks held", policy, s, c.Len())
		}
	}
}

func TestBadSettings(t *testing.T) {
	for _, s := range []Settings{{"mru", 1, 1, 1}, {IOS, -1, 1, 1}, {IOS, 1, 0, 1}, {IOS, 1, math.NaN(), 1}, {IOS, 1, 1, 0}} {
		if _, err := New[int, int](s); err == nil {
			t.Errorf("%+v was accepted", s)
		}
	}
}
