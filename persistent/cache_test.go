package persistent

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// A version is a cache and what it should hold.
type version struct {
	cache Cache[int, int]
	model *model
}

func emptyVersion(s Structure, p policy, limit int) version {
	return version{p.build(s, limit), &model{policy: p.name, limit: limit}}
}

func pairs(c Cache[int, int]) (all []pair) {
	for key, value := range c.All() {
		all = append(all, pair{key, value})
	}
	return all
}

// differs compares a version with its model.
func (v version) differs() error {
	want := v.model.pairs()
	if got := pairs(v.cache); !slices.Equal(got, want) || v.cache.Len() != len(want) {
		return fmt.Errorf("holds %v (Len %d), want %v", got, v.cache.Len(), want)
	}
	for _, p := range want {
		if value, ok := v.cache.Peek(p.key); !ok || value != p.value {
			return fmt.Errorf("Peek(%d) = %d, %t, want %d", p.key, value, ok, p.value)
		}
	}
	return nil
}

// A chooser returns a number below n. Tests draw it, and the fuzzer dictates it.
type chooser func(n int) int

// extend applies a batch of chosen operations to the cache and to the model.
func (v version) extend(choose chooser, keys []int) (version, error) {
	type answer struct {
		key, value int
		ok         bool
	}
	b, m := v.cache.Begin(), v.model.begin()
	for range choose(min(2*len(keys), 256)) {
		var got, want answer
		op, key, value := choose(16), keys[choose(len(keys))], choose(256)
		switch op {
		case 0:
			got.value, got.ok = b.Peek(key)
			want.value, want.ok = m.peek(key)
		case 1:
			got.ok, want.ok = b.Replace(key, value), m.replace(key, value)
		case 2:
			got.ok, want.ok = b.Delete(key), m.delete(key)
		case 3:
			got.key, got.value, got.ok = b.Evict()
			want.key, want.value, want.ok = m.evict()
		case 4:
			got.key, got.value, got.ok = b.RemoveOldest()
			want.key, want.value, want.ok = m.removeOldest()
		case 5, 6, 7, 8:
			got.value, got.ok = b.Get(key)
			want.value, want.ok = m.get(key)
		default:
			b.Put(key, value)
			m.put(key, value)
		}
		if got != want || b.Len() != len(m.entries) {
			return v, fmt.Errorf("operation %d on key %d: got %v and Len %d, want %v and %d", op, key, got, b.Len(), want, len(m.entries))
		}
	}
	m.freeze()
	next := version{b.Freeze(), m}
	return next, next.differs()
}

// runForks grows a tree of versions, and then checks that none has changed.
func runForks(t *testing.T, root version, choose chooser, keys []int, batches int) {
	versions := []version{root}
	for i := range batches {
		// Mostly a tip, so that chains grow long enough to be packed many times.
		parent := len(versions) - 1
		if choose(4) == 3 {
			parent -= choose(min(len(versions), 5))
		}
		next, err := versions[parent].extend(choose, keys)
		if err != nil {
			t.Fatalf("batch %d on version %d: %v", i, parent, err)
		}
		checkCache(t, next.cache)
		versions = append(versions, next)
	}
	for i, v := range versions {
		if err := v.differs(); err != nil {
			t.Fatalf("version %d changed: %v", i, err)
		}
		checkCache(t, v.cache)
	}
}

// collidingKeys returns pairs of keys with equal hashes.
var collidingKeys = sync.OnceValue(func() (keys []int) {
	byHash := map[uint32]int{}
	for key := -1; len(keys) < 4; key-- {
		if other, ok := byHash[hashOf(key)]; ok {
			keys = append(keys, key, other)
		}
		byHash[hashOf(key)] = key
	}
	return keys
})

// testKeys returns n keys, the first of which collide.
func testKeys(n int) []int {
	keys := slices.Clone(collidingKeys())
	for key := 0; len(keys) < n; key++ {
		keys = append(keys, key)
	}
	return keys[:n]
}

func eachStructure(t *testing.T, test func(*testing.T, Structure)) {
	for _, s := range Structures() {
		t.Run(string(s), func(t *testing.T) { test(t, s) })
	}
}

func eachCache(t *testing.T, test func(*testing.T, Structure, policy)) {
	eachStructure(t, func(t *testing.T, s Structure) {
		for _, p := range policies {
			t.Run(p.name, func(t *testing.T) { test(t, s, p) })
		}
	})
}

func TestForksAgreeWithModel(t *testing.T) {
	seeds := uint64(4)
	if testing.Short() {
		seeds = 1
	}
	eachCache(t, func(t *testing.T, s Structure, p policy) {
		for _, c := range []struct{ limit, keys int }{{0, 4}, {1, 4}, {2, 6}, {3, 40}, {8, 12}, {50, 80}, {math.MaxInt, 400}} {
			for seed := range seeds {
				t.Run(fmt.Sprintf("limit=%d/seed=%d", c.limit, seed), func(t *testing.T) {
					runForks(t, emptyVersion(s, p, c.limit), rand.New(rand.NewPCG(seed, 0)).IntN, testKeys(c.keys), 100)
				})
			}
		}
	})
}

func FuzzForks(f *testing.F) {
	f.Add([]byte("\x00\x03\x08\x00\x05\x09\x01\x07\x09\x02\x07\x05\x01\x00\x04\x00\x00\x02\x01\x00"))
	f.Add([]byte("a tree of versions, each from a batch that these bytes dictate"))
	f.Fuzz(func(t *testing.T, script []byte) {
		for _, s := range Structures() {
			rest := script
			choose := func(n int) (choice int) {
				if len(rest) > 0 {
					choice, rest = int(rest[0])%n, rest[1:]
				}
				return choice
			}
			root := emptyVersion(s, policies[choose(len(policies))], choose(40))
			runForks(t, root, choose, testKeys(1+choose(128)), min(len(script)/8, 64))
		}
	})
}

// Under the race detector, this also shows that nothing writes to a version.
func TestVersionsAreExtendedConcurrently(t *testing.T) {
	eachCache(t, func(t *testing.T, s Structure, p policy) {
		keys := testKeys(60)
		parent := emptyVersion(s, p, 40)
		for round := range uint64(30) {
			children := make([]version, 4)
			var wg sync.WaitGroup
			for i := range children {
				wg.Go(func() {
					child, err := parent.extend(rand.New(rand.NewPCG(round, uint64(i))).IntN, keys)
					if err == nil {
						err = parent.differs()
					}
					if err != nil {
						t.Errorf("round %d, fork %d: %v", round, i, err)
					}
					children[i] = child
				})
			}
			wg.Wait()
			parent = children[round%4]
		}
	})
}

// The plain model is too slow for caches whose trees have several levels, so the
// simplest structure stands in for it.
func TestLargeCachesAgreeWithCopy(t *testing.T) {
	run := func(s Structure) (history [][]pair) {
		rng := rand.New(rand.NewPCG(1, 0))
		parent := NewLRU[int, int](s, 20_000)
		for round := range 12 {
			b := parent.Begin()
			for i := range 15_000 {
				switch key := rng.IntN(30_000); i % 8 {
				case 0:
					b.Delete(key)
				case 1, 2:
					b.Get(key)
				default:
					b.Put(key, i)
				}
			}
			for round == 9 && b.Len() > 1000 {
				b.RemoveOldest()
			}
			c := b.Freeze()
			checkCache(t, c)
			history = append(history, pairs(c))
			if round%4 != 2 {
				parent = c
			}
		}
		return history
	}
	want := run(Copy)
	for _, s := range Structures()[1:] {
		if !slices.EqualFunc(run(s), want, slices.Equal) {
			t.Errorf("%s differs", s)
		}
	}
}

func TestPackingIsRandomised(t *testing.T) {
	moments := map[uint32]bool{}
	for range 20 {
		moments[filled(OrderTree, 1000, 1000).(*bounded[int, int]).store.(*orderTree[int, int]).packAt] = true
	}
	if len(moments) < 10 {
		t.Errorf("equal caches pack at %v", moments)
	}
}

func TestIterationStopsEarly(t *testing.T) {
	eachCache(t, func(t *testing.T, s Structure, p policy) {
		b := p.build(s, 1000).Begin()
		for key := range 1000 {
			b.Put(key, key)
		}
		calls := 0
		b.Freeze().All()(func(key, _ int) bool { calls++; return key < 500 })
		if calls != 501 {
			t.Errorf("%d calls, want 501", calls)
		}
	})
}

func TestMisusePanics(t *testing.T) {
	afterFreeze := func(c Cache[int, int]) func() {
		b := c.Begin()
		b.Freeze()
		return func() { b.Put(1, 1) }
	}
	for name, misuse := range map[string]func(){
		"unknown structure":   func() { NewLRU[int, int]("splay", 1) },
		"negative capacity":   func() { NewFIFO[int, int]("", -1) },
		"negative batches":    func() { NewRecent[int, int]("", -1) },
		"frozen LRU batch":    afterFreeze(NewLRU[int, int]("", 1)),
		"frozen recent batch": afterFreeze(NewRecent[int, int]("", 1)),
	} {
		t.Run(name, func(t *testing.T) {
			defer func() {
				if recover() == nil {
					t.Error("no panic")
				}
			}()
			misuse()
		})
	}
}
