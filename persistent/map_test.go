package persistent

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"sync"
	"testing"
)

type mapVersion struct {
	m     Map[int, int]
	model map[int]int
}

func (v mapVersion) differs() error {
	yielded := 0
	for key, value := range v.m.All() {
		if want, ok := v.model[key]; !ok || value != want {
			return fmt.Errorf("All yields %d: %d, want %d, %t", key, value, want, ok)
		}
		yielded++
	}
	for key, want := range v.model {
		if value, ok := v.m.Get(key); !ok || value != want {
			return fmt.Errorf("Get(%d) = %d, %t, want %d", key, value, ok, want)
		}
	}
	if yielded != len(v.model) || v.m.Len() != len(v.model) {
		return fmt.Errorf("All yields %d and Len is %d, want %d", yielded, v.m.Len(), len(v.model))
	}
	return nil
}

// extend draws a share of puts for each batch, so that maps both grow and shrink.
func (v mapVersion) extend(rng *rand.Rand, keys []int) (mapVersion, error) {
	b, model := v.m.Begin(), map[int]int{}
	maps.Copy(model, v.model)
	puts := rng.IntN(4)
	for range rng.IntN(3 * len(keys)) {
		key := keys[rng.IntN(len(keys))]
		want, held := model[key]
		if value, ok := b.Get(key); value != want || ok != held || b.Len() != len(model) {
			return v, fmt.Errorf("Get(%d) = %d, %t with Len %d, want %d, %t with %d", key, value, ok, b.Len(), want, held, len(model))
		}
		if rng.IntN(3) < puts {
			model[key] = rng.Int()
			b.Put(key, model[key])
		} else if delete(model, key); b.Delete(key) != held {
			return v, fmt.Errorf("Delete(%d) = %t", key, !held)
		}
	}
	return mapVersion{b.Freeze(), model}, nil
}

func TestMapForksAgreeWithPlainMap(t *testing.T) {
	for _, size := range []int{1, 4, 14, 100, 3000} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			keys, rng := testKeys(size), rand.New(rand.NewPCG(uint64(size), 0))
			versions := []mapVersion{{}}
			for range 25 {
				parent := versions[len(versions)-1-rng.IntN(min(len(versions), 4))]
				children := make([]mapVersion, 2)
				var wg sync.WaitGroup
				for i := range children {
					own := rand.New(rand.NewPCG(rng.Uint64(), 0))
					wg.Go(func() {
						var err error
						if children[i], err = parent.extend(own, keys); err != nil {
							t.Error(err)
						}
					})
				}
				wg.Wait()
				versions = append(versions, children...)
			}
			for i, v := range versions {
				checkTrie(t, v.m.trie)
				if err := v.differs(); err != nil {
					t.Fatalf("version %d: %v", i, err)
				}
			}
		})
	}
}

func TestMapBatchMayChangeWhileIteratedOrAfterFreeze(t *testing.T) {
	b, model := Map[int, int]{}.Begin(), map[int]int{}
	for key := range 500 {
		b.Put(key, key)
		model[key] = key
	}
	frozen, seen := b.Freeze(), map[int]int{}
	b.Put(0, 0)
	for key, value := range b.All() {
		seen[key] = value
		b.Delete(499 - key)
		b.Put(1000+key, key)
	}
	if !maps.Equal(seen, model) {
		t.Errorf("iterated over %d keys, want the first 500", len(seen))
	}
	if err := (mapVersion{frozen, model}).differs(); err != nil {
		t.Errorf("the frozen map changed: %v", err)
	}
}

// No keys are known that overflow a bucket with one hash, so this test chooses
// the hashes itself.
func TestMapWithWeakHashes(t *testing.T) {
	for name, hash := range map[string]func(key int) uint32{
		"constant":  func(int) uint32 { return 0xdeadbeef },
		"three":     func(key int) uint32 { return uint32(key % 3) },
		"low bits":  func(key int) uint32 { return uint32(key) },
		"high bits": func(key int) uint32 { return uint32(key) << 26 },
	} {
		t.Run(name, func(t *testing.T) {
			const keys = 120
			rng := rand.New(rand.NewPCG(1, 0))
			versions := []mapVersion{{model: map[int]int{}}}
			for batch := range 200 {
				v, o := versions[len(versions)-1-rng.IntN(min(len(versions), 2))], newOwner()
				v.model = maps.Clone(v.model)
				for range 50 {
					key := rng.IntN(keys)
					old := v.m.find(hash(key), &key)
					if growing := batch/25%2 == 0; growing && rng.IntN(4) > 0 {
						v.model[key] = rng.Int()
						v.m.put(o, old, &entry[int, int]{v.model[key], hash(key), key})
					} else if delete(v.model, key); old != nil {
						v.m.trie.remove(o, old)
					}
				}
				versions = append(versions, v)
			}
			for i, v := range versions {
				checkTrie(t, v.m.trie)
				for key := range keys {
					want, held := v.model[key]
					if e := v.m.find(hash(key), &key); (e != nil) != held || held && e.value != want {
						t.Fatalf("version %d has %v for key %d, want %d, %t", i, e, key, want, held)
					}
				}
				if !maps.Equal(maps.Collect(v.m.All()), v.model) {
					t.Fatalf("version %d yields other keys than it holds", i)
				}
			}
		})
	}
}
