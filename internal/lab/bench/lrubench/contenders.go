package lrubench

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/common/lru"

	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/persistent"
)

// A tally sums up what a block's gets returned, in order.
type tally struct {
	gets, hits int
	checksum   uint64
}

func (t *tally) add(serial uint64, hit bool) {
	t.gets++
	if hit {
		t.hits++
	}
	t.checksum = t.checksum*31 + serial
}

// A trial is one point's workload, and what its contenders have answered.
type trial[K comparable, V serialed] struct {
	shape[K, V]
	point     Point
	tree      forkTree
	timeLimit time.Duration

	keys   [opsPerBlock]K
	values [opsPerBlock]V
	agreed []tally // for each block that a persistent structure has run
}

func newTrial[K comparable, V serialed](sh shape[K, V], p Point, tree forkTree, timeLimit time.Duration) *trial[K, V] {
	return &trial[K, V]{shape: sh, point: p, tree: tree, timeLimit: timeLimit, agreed: make([]tally, 0, len(tree))}
}

// contenders returns the floor, and then every structure.
func (t *trial[K, V]) contenders() []bench.Contender {
	contenders := []bench.Contender{t.ephemeral()}
	for _, s := range persistent.Structures() {
		contenders = append(contenders, t.persistent(s))
	}
	return contenders
}

// load spells out a block's keys and values, and returns its operations.
func (t *trial[K, V]) load(block int) []op {
	first := t.point.Cache + block*opsPerBlock
	for i, o := range t.tree[block].ops {
		t.setKey(&t.keys[i], uint32(o>>1))
		t.values[i] = t.valueOf(uint64(first + i))
	}
	return t.tree[block].ops
}

func (t *trial[K, V]) fill(put func(K, V)) {
	var key K
	for id := range uint32(t.point.Cache) {
		t.setKey(&key, id)
		put(key, t.valueOf(uint64(id)))
	}
}

// run applies blocks in order until they or the time run out, and appends their
// tallies. The first block is always applied.
func (t *trial[K, V]) run(ctx context.Context, tallies *[]tally, apply func(block int) tally) (int, error) {
	start := time.Now()
	for block := 1; block < len(t.tree) && ctx.Err() == nil; block++ {
		*tallies = append(*tallies, apply(block))
		if t.timeLimit > 0 && time.Since(start) > t.timeLimit {
			break
		}
	}
	return len(*tallies), ctx.Err()
}

func (t *trial[K, V]) newEphemeral() *lru.BasicLRU[K, V] {
	cache := lru.NewBasicLRU[K, V](t.point.Cache)
	t.fill(func(k K, v V) { cache.Add(k, v) })
	return &cache
}

func (t *trial[K, V]) applyEphemeral(cache *lru.BasicLRU[K, V], block int) (sum tally) {
	for i, o := range t.load(block) {
		if o.isPut() {
			cache.Add(t.keys[i], t.values[i])
		} else {
			value, hit := cache.Get(t.keys[i])
			sum.add(value.serial(), hit)
		}
	}
	return sum
}

// ephemeral applies the blocks of all branches to one cache, so its answers are
// not any branch's. It answers for a single branch in check.
func (t *trial[K, V]) ephemeral() bench.Contender {
	var cache *lru.BasicLRU[K, V]
	tallies := make([]tally, 0, len(t.tree))
	return bench.Contender{
		Name:  Ephemeral,
		Setup: func() error { cache, tallies = t.newEphemeral(), tallies[:0]; return nil },
		Run: func(ctx context.Context) (int, error) {
			return t.run(ctx, &tallies, func(block int) tally { return t.applyEphemeral(cache, block) })
		},
		Finish: func() (string, error) { cache = nil; return "", nil },
	}
}

func (t *trial[K, V]) applyPersistent(parent persistent.Cache[K, V], block int) (_ persistent.Cache[K, V], sum tally) {
	batch := parent.Begin()
	for i, o := range t.load(block) {
		if o.isPut() {
			// Evicting at once keeps the answers those of the ephemeral cache.
			batch.Put(t.keys[i], t.values[i])
			batch.Evict()
		} else {
			value, hit := batch.Get(t.keys[i])
			sum.add(value.serial(), hit)
		}
	}
	return batch.Freeze(), sum
}

// persistent keeps a version for each block, until it is too far behind.
func (t *trial[K, V]) persistent(s persistent.Structure) bench.Contender {
	versions := make([]persistent.Cache[K, V], len(t.tree))
	tallies := make([]tally, 0, len(t.tree))
	var retained []int
	var head int
	apply := func(block int) (sum tally) {
		versions[block], sum = t.applyPersistent(versions[t.tree[block].parent], block)
		head = max(head, t.tree[block].height)
		retained = slices.DeleteFunc(append(retained, block), func(old int) bool {
			if t.tree[old].height < head-retainBlocks {
				versions[old] = nil
			}
			return versions[old] == nil
		})
		return sum
	}
	checked := false
	return bench.Contender{
		Name: string(s),
		Setup: func() error {
			batch := persistent.NewLRU[K, V](s, t.point.Cache).Begin()
			t.fill(batch.Put)
			versions[0], retained, head, tallies = batch.Freeze(), []int{0}, 0, tallies[:0]
			return nil
		},
		Run: func(ctx context.Context) (int, error) { return t.run(ctx, &tallies, apply) },
		Finish: func() (string, error) {
			last := versions[len(tallies)]
			clear(versions)
			if err := t.agree(tallies); err != nil || checked {
				return "", err
			}
			checked = true
			return "", t.check(last, tallies)
		},
	}
}

// agree compares a run's answers, on all branches, with those of earlier runs.
func (t *trial[K, V]) agree(tallies []tally) error {
	for i, sum := range tallies {
		if i == len(t.agreed) {
			t.agreed = append(t.agreed, sum)
		} else if sum != t.agreed[i] {
			return fmt.Errorf("block %d: its gets differ from an earlier run's", i+1)
		}
	}
	return nil
}

// check gives go-ethereum's cache the branch of a run's last block, and compares
// the answers on the way and the entries at the end.
func (t *trial[K, V]) check(last persistent.Cache[K, V], tallies []tally) error {
	oracle := t.newEphemeral()
	for _, block := range t.tree.ancestry(len(tallies)) {
		if t.applyEphemeral(oracle, block) != tallies[block-1] {
			return fmt.Errorf("block %d: its gets differ from go-ethereum's", block)
		}
	}
	same := last.Len() == oracle.Len()
	for k, v := range last.All() {
		wantKey, wantValue, _ := oracle.RemoveOldest()
		same = same && k == wantKey && v == wantValue
	}
	if !same || oracle.Len() > 0 {
		return fmt.Errorf("block %d: its entries differ from go-ethereum's", len(tallies))
	}
	return nil
}
