package evict

import (
	"slices"
	"strings"
	"testing"

	gethlru "github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/lab/workload"
)

// Each step is an access, in capitals if it must hit, and then what the cache
// must hold; "|" ends a block.
func TestWorkedExamples(t *testing.T) {
	for _, test := range []struct {
		policy   Policy
		capacity int
		steps    string
	}{
		// The hit on a saves it under LRU, and does not under FIFO.
		{LRU, 3, "a:a b:ab c:abc A:abc d:acd b:abd A:abd c:abc"},
		{FIFO, 3, "a:a b:ab c:abc A:abc d:bcd B:bcd a:acd b:abd"},
		// Two blocks are kept, whatever the capacity, and empty ones count.
		{Recent, 1, "a:a b:ab |:ab c:abc |:abc A:abc |:ac b:abc |:ab |:b |: a:a"},
		// a has three accesses and b two, so newcomers displace each other. Once
		// d has two as well, b goes as the older. It comes back with a count of 1.
		{LFU, 3, "a:a A:a A:a b:ab B:ab c:abc d:abd D:abd e:ade b:abd c:acd"},
		// Two keys can be protected. A scan passes a and b by. Protecting e puts a
		// back on probation, where it is the next to go.
		{SLRU, 3, "a:a A:a b:ab B:ab c:abc d:abd e:abe E:abe f:bef"},
		// The small queue's share is 1. At d: a has two hits and moves on, b has
		// one and becomes a ghost. b returns to the large queue, and then so does
		// c, which leaves the small queue empty. So at e the large one gives way:
		// a has a hit and goes round again, b has none.
		{S3FIFO, 3, "a:a A:a A:a b:ab B:ab c:abc d:acd b:abd c:abc A:abc e:ace f:acf"},
		// At d the hand clears a and takes b. It stays ahead of a, so c and d go
		// next. At g it clears e and f, wraps round, and takes a.
		{SIEVE, 3, "a:a b:ab c:abc A:abc d:acd e:ade f:aef E:aef F:aef g:efg h:fgh"},
		// At d, c is needed last; at c, d is never needed again.
		{Belady, 3, "a:a b:ab c:abc d:abd A:abd B:abd D:abd c:abc A:abc B:abc"},
		{Unbounded, 1, "a:a b:ab |:ab |:ab |:ab c:abc A:abc"},
		{LRU, 0, "a: a:"},
		{Recent, 0, "a: a:"},
	} {
		steps := strings.Fields(test.steps)
		var accesses []Key
		for _, step := range steps {
			if step[0] != '|' {
				accesses = append(accesses, Key(strings.ToLower(step)[0]))
			}
		}
		c := NewTrace(128, accesses).New(test.policy, test.capacity, 2)
		for i, step := range steps {
			if key := strings.ToLower(step)[0]; key == '|' {
				c.EndBlock()
			} else if hit := c.Access(Key(key)); hit != (key != step[0]) {
				t.Errorf("%s, step %d (%s): hit is %v", test.policy, i, step, hit)
			}
			held := ""
			for k := 'a'; k <= 'z'; k++ {
				if c.Contains(Key(k)) {
					held += string(k)
				}
			}
			if held != step[2:] || c.Len() != len(held) {
				t.Errorf("%s, step %d (%s): holds %q, and Len is %d", test.policy, i, step, held, c.Len())
				break
			}
		}
	}
}

func randomAccesses(seed uint64, keys, length int) []Key {
	rng := workload.NewRand(seed)
	zipf, loops := workload.NewZipf(keys, 1.5*rng.Float64()), rng.Float64()
	accesses := make([]Key, length)
	for i := range accesses {
		if accesses[i] = Key(i % keys); rng.Float64() > loops {
			accesses[i] = Key(zipf.Draw(rng))
		}
	}
	return accesses
}

// play ends a block every ten accesses.
func play(c Cache, accesses []Key) (hits, peak int) {
	for block := range slices.Chunk(accesses, 10) {
		for _, k := range block {
			if c.Access(k) {
				hits++
			}
			peak = max(peak, c.Len())
		}
		c.EndBlock()
	}
	return hits, peak
}

func TestNoPolicyBeatsBelady(t *testing.T) {
	for seed := range uint64(300) {
		keys, capacity := 2+int(seed%97), 1+int(seed%41)
		accesses := randomAccesses(seed, keys, 1000)
		trace := NewTrace(keys, accesses)
		for _, policy := range Policies() {
			hits, peak := play(trace.New(policy, capacity, 1+int(seed%5)), accesses)
			size := capacity
			if policy == Recent || policy == Unbounded {
				size = peak
			}
			if bound, _ := play(trace.New(Belady, size, 0), accesses); hits > bound || peak > size {
				t.Fatalf("seed %d: %s has %d hits with %d keys; belady has %d with %d", seed, policy, hits, peak, bound, size)
			}
		}
	}
}

// mostHits tries every choice of victim.
func mostHits(held, accesses []Key, capacity int) int {
	switch {
	case len(accesses) == 0:
		return 0
	case slices.Contains(held, accesses[0]):
		return 1 + mostHits(held, accesses[1:], capacity)
	case len(held) < capacity:
		return mostHits(append(slices.Clone(held), accesses[0]), accesses[1:], capacity)
	}
	best := 0
	for victim := range held {
		next := slices.Clone(held)
		next[victim] = accesses[0]
		best = max(best, mostHits(next, accesses[1:], capacity))
	}
	return best
}

func TestBeladyMatchesExhaustiveSearch(t *testing.T) {
	for seed := range uint64(200) {
		accesses, capacity := randomAccesses(seed, 6, 13), 1+int(seed%3)
		hits, _ := play(NewTrace(6, accesses).New(Belady, capacity, 0), accesses)
		if want := mostHits(nil, accesses, capacity); hits != want {
			t.Fatalf("%v at capacity %d: %d hits, want %d", accesses, capacity, hits, want)
		}
	}
}

func TestLRUAndFIFOAgreeWithGoEthereum(t *testing.T) {
	for seed := range uint64(50) {
		accesses, capacity := randomAccesses(seed, 100, 2000), 1+int(seed)
		for _, policy := range []Policy{LRU, FIFO} {
			c, oracle := NewTrace(100, accesses).New(policy, capacity, 0), gethlru.NewBasicLRU[Key, bool](capacity)
			for i, k := range accesses {
				want := oracle.Contains(k)
				if !want || policy == LRU {
					oracle.Add(k, true)
				}
				if c.Access(k) != want {
					t.Fatalf("seed %d, %s, access %d: want hit = %v", seed, policy, i, want)
				}
			}
		}
	}
}
