package statecache

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/internal/testkit"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
)

// randomBlock is a list of steps for a batch, with what they do to a plain world.
type randomBlock struct {
	steps    []func(*Batch) error
	after    world
	accessed map[Key]bool
	codes    [][]byte
}

func newRandomBlock(rng *rand.Rand, before world) *randomBlock {
	blk := &randomBlock{after: before.clone(), accessed: make(map[Key]bool)}
	for range rng.IntN(25) {
		addr := common.Address{byte(rng.IntN(1 + rng.IntN(20)))}
		blk.accessed[Key{Address: addr}] = true
		blk.steps = append(blk.steps, blk.randomStep(rng, addr))
	}
	return blk
}

func (blk *randomBlock) randomStep(rng *rand.Rand, addr common.Address) func(*Batch) error {
	w, slot := blk.after, common.Hash{31: byte(rng.IntN(8))}
	a, exists := w[addr]
	if !exists {
		a.storage = make(map[common.Hash]common.Hash)
	}
	switch kind := rng.IntN(24); {
	case kind == 0:
		delete(w, addr)
		return func(b *Batch) error { return b.DeleteAccount(addr) }
	case kind == 1:
		clear(a.storage)
		return func(b *Batch) error { return b.WipeStorage(addr) }
	case kind < 5:
		a.nonce++
		var deployed []byte
		if kind == 2 {
			deployed = bytes.Repeat([]byte{0x5b}, 1+rng.IntN(12))
			a.code, blk.codes = deployed, append(blk.codes, deployed)
		}
		w[addr] = a
		return func(b *Batch) error {
			b.SetCode(crypto.Keccak256Hash(deployed), deployed)
			return b.SetAccount(addr, a.nonce, a.balance(), crypto.Keccak256Hash(a.code))
		}
	case kind < 14:
		blk.accessed[Key{addr, slot, true}] = true
		var value common.Hash
		if delete(a.storage, slot); kind > 7 {
			value[[]int{0, 31}[rng.IntN(2)]] = byte(1 + rng.IntN(255))
			a.storage[slot], w[addr] = value, a
		}
		return func(b *Batch) error { return b.SetStorage(addr, slot, value) }
	case kind < 19:
		blk.accessed[Key{addr, slot, true}] = true
		want := a.storage[slot]
		return func(b *Batch) error {
			got, err := b.Storage(addr, slot)
			return expect(got[:], want[:], err)
		}
	case kind < 21 && a.code != nil:
		blk.codes = append(blk.codes, a.code)
		return func(b *Batch) error {
			if _, err := b.Account(addr); err != nil {
				return err
			}
			got, err := b.Code(crypto.Keccak256Hash(a.code))
			return expect(got, a.code, err)
		}
	default:
		want := w.leaf(addr)
		return func(b *Batch) error {
			if kind == 23 { // as after each transaction before Byzantium
				if _, err := b.Root(); err != nil {
					return err
				}
			}
			got, err := b.Account(addr)
			return expect(encodeAccount(got), want, err)
		}
	}
}

func expect(got, want []byte, err error) error {
	if err == nil && !bytes.Equal(got, want) {
		return fmt.Errorf("read %x, want %x", got, want)
	}
	return err
}

func (blk *randomBlock) run(parent *Cache, src proof.Source) (*Batch, error) {
	b := parent.Begin(src)
	for _, step := range blk.steps {
		if err := step(b); err != nil {
			return nil, err
		}
	}
	_, err := b.Root()
	return b, err
}

func (blk *randomBlock) apply(parent *Cache, src proof.Source) (*Cache, error) {
	b, err := blk.run(parent, src)
	if err != nil {
		return nil, err
	}
	return b.Freeze()
}

// fork is a block in a tree of them, with its cache in every structure.
type fork struct {
	world  world
	plain  plainCache
	caches []*Cache
}

// extend applies a block to every structure at once. The first is given the
// whole state, and the others what a recorder saw of that before the freeze.
func (f fork) extend(t *testing.T, rng *rand.Rand) fork {
	blk, full := newRandomBlock(rng, f.world), f.world.source(t)
	accesses := slices.SortedFunc(maps.Keys(blk.accessed), touchOrder)
	next := fork{blk.after, f.plain.after(accesses, blk.codes), make([]*Cache, len(f.caches))}

	recorder := proof.NewRecorder(full)
	b, err := blk.run(f.caches[0], recorder)
	if err != nil {
		t.Fatal(err)
	}
	misses := slices.DeleteFunc(slices.Clone(accesses), func(k Key) bool { return slices.Contains(f.plain.keys, k) })
	if n, hits := b.Counts(); n != len(accesses) || n-hits != len(misses) || !slices.Equal(slices.SortedFunc(slices.Values(b.Keys()), touchOrder), accesses) {
		t.Fatalf("%d hits of %d accesses, want %d misses of %v", hits, n, len(misses), accesses)
	}
	stripped := recorder.Witness()

	var wg sync.WaitGroup
	errs := make([]error, len(f.caches))
	for i, parent := range f.caches {
		src := full
		if i > 0 {
			src = stripped.Index()
		}
		wg.Go(func() { next.caches[i], errs[i] = blk.apply(parent, src) })
		wg.Go(func() { _, _ = blk.apply(parent, src) }) // a sibling, for the race detector
	}
	wg.Wait()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
	return next
}

func runRandomForks(t *testing.T, seed uint64) {
	rng := rand.New(rand.NewPCG(seed, 0))
	settings := Settings{
		Policy:       []Policy{LRU, FIFO, Recent}[seed%3],
		Capacity:     []int{0, 1, 2, 3, 8, 20, 50, 1000}[seed/3%8],
		CodeBytes:    rng.IntN(40),
		RecentBlocks: 1 + rng.IntN(4),
	}
	forks := []fork{{world: world{}, plain: plainCache{Settings: settings}}}
	for _, structure := range persistent.Structures() {
		empty, err := New(settings, structure, types.EmptyRootHash)
		if err != nil {
			t.Fatal(err)
		}
		forks[0].caches = append(forks[0].caches, empty)
	}
	for range 25 {
		next := forks[max(0, len(forks)-1-rng.IntN(3))].extend(t, rng)
		// One of the caches goes on from its snapshot.
		i := rng.IntN(len(next.caches))
		restored, err := Restore(settings, persistent.Structures()[i], next.caches[i].Root(), next.caches[i].Snapshot())
		if err != nil {
			t.Fatal(err)
		}
		next.caches[i] = restored
		forks = append(forks, next)
	}
	// Checking only now shows too that no descendant changed its ancestors.
	for _, f := range forks {
		compare(t, f.caches[rng.IntN(len(f.caches))], f.plain, f.world)
		for _, c := range f.caches[1:] {
			if c.Digest() != f.caches[0].Digest() || !bytes.Equal(c.Snapshot(), f.caches[0].Snapshot()) {
				t.Fatal("the structures differ in digest or snapshot")
			}
		}
	}
}

func TestRandomForks(t *testing.T) {
	for seed := range testkit.Seeds(48) {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { runRandomForks(t, seed) })
	}
}

func FuzzRandomForks(f *testing.F) {
	f.Add(uint64(1000))
	f.Fuzz(runRandomForks)
}
