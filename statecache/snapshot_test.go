package statecache

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

var sampleSettings = Settings{Policy: LRU, Capacity: 30, CodeBytes: 40}

// sampleCache returns a full cache, with slots and code.
func sampleCache(t testing.TB) (*Cache, world) {
	rng, w := rand.New(rand.NewPCG(1, 0)), world{}
	c, err := New(sampleSettings, "", types.EmptyRootHash)
	for i := 0; i < 20 && err == nil; i++ {
		blk := newRandomBlock(rng, w)
		c, err = blk.apply(c, w.source(t))
		w = blk.after
	}
	if err != nil {
		t.Fatal(err)
	}
	return c, w
}

// openSnapshot is a snapshot taken apart, to be tampered with.
type openSnapshot struct {
	keys []wholeKey
	*proof.Witness
}

func tampered(t *testing.T, c *Cache, change func(*openSnapshot)) []byte {
	keys, rest, err := (&restorer{cache: c}).splitWholeKeys(c.Snapshot()[1:])
	if err != nil {
		t.Fatal(err)
	}
	parts, err := proof.DecodeWitness(rest)
	if err != nil {
		t.Fatal(err)
	}
	s := openSnapshot{keys, parts}
	change(&s)
	list, _ := rlp.EncodeToBytes(s.keys)
	return slices.Concat([]byte{wholeFormat}, list, s.Encode())
}

func TestRestoreRefuses(t *testing.T) {
	c, _ := sampleCache(t)
	good := c.Snapshot()
	for want, snapshot := range map[string][]byte{
		"it is empty":         nil,
		"format version 3":    append([]byte{3}, good[1:]...),
		"damaged witness":     good[:len(good)-1],
		"missing trie node":   tampered(t, c, func(s *openSnapshot) { s.Nodes[1][9]++ }),
		"the cache holds 30":  tampered(t, c, func(s *openSnapshot) { s.keys = append(s.keys, wholeKey{}) }),
		"key 2 is a repeat":   tampered(t, c, func(s *openSnapshot) { s.keys = append(s.keys[:2], s.keys[1]) }),
		"impossible age":      tampered(t, c, func(s *openSnapshot) { s.keys[0].Age = 1 }),
		"without its account": tampered(t, c, func(s *openSnapshot) { s.keys[0] = wholeKey{Address: common.MaxAddress, Slot: new(common.Hash)} }),
		"the cache holds 40":  tampered(t, c, func(s *openSnapshot) { s.Codes = [][]byte{make([]byte, 41)} }),
		"empty or a repeat":   tampered(t, c, func(s *openSnapshot) { s.Codes = [][]byte{{1}, {1}} }),
	} {
		if _, err := Restore(sampleSettings, "", c.Root(), snapshot); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := Restore(sampleSettings, "", common.Hash{1}, good); err == nil {
		t.Error("restored under another root")
	}
}

func TestRestoreBoundsTheKeysOfRecent(t *testing.T) {
	settings := Settings{Policy: Recent, Capacity: 1, RecentBlocks: 2}
	keys, _ := rlp.EncodeToBytes(make([]struct{}, maxRecentKeys+1))
	_, err := Restore(settings, "", common.Hash{}, append([]byte{wholeFormat}, keys...))
	if want := "1048577 keys, and the cache holds 1048576"; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestDigestShowsOrder(t *testing.T) {
	c, _ := sampleCache(t)
	for name, change := range map[string]func(*openSnapshot){
		"keys": func(s *openSnapshot) { slices.Reverse(s.keys) },
		"code": func(s *openSnapshot) { slices.Reverse(s.Codes) },
	} {
		other, err := Restore(sampleSettings, "", c.Root(), tampered(t, c, change))
		if err != nil {
			t.Fatal(err)
		}
		if other.Digest() == c.Digest() {
			t.Errorf("the digest is the same with the %s reversed", name)
		}
	}
}

func TestProof(t *testing.T) {
	c, w := sampleCache(t)
	slots := 0
	for key := range c.entries.All() {
		if !key.IsSlot {
			continue
		}
		slots++
		if nodes, ok := c.Proof(key.Address, key.Slot); !ok || !sameNodes(nodes, w.proofs(t, Key{Address: key.Address}, key)) {
			t.Errorf("wrong proof of %v (cached: %t)", key, ok)
		}
		if _, ok := c.Proof(key.Address, common.MaxHash); ok {
			t.Error("proved a slot that is not cached")
		}
	}
	if _, ok := c.Proof(common.MaxAddress); ok || slots == 0 {
		t.Errorf("proved an account that is not cached, or tried none of the %d slots", slots)
	}
}

// TestFormat1 opens a snapshot as the first release wrote it. Nodes of different
// releases compare digests, so that is fixed too.
func TestFormat1(t *testing.T) {
	root := common.HexToHash("0xe183245016f69f8aee9056d389e13035560c44be1995061f17da2369ba6f2e24")
	digest := common.HexToHash("0x598fe6c5fd0daf8e0771f246b336439a0e5b1b6692df53b56ab913b9c71c9b03")
	stored, err := os.ReadFile("testdata/format1.snapshot")
	if err != nil {
		t.Fatal(err)
	}
	c, err := Restore(sampleSettings, "", root, stored)
	if err != nil {
		t.Fatal(err)
	}
	if c.Len() != 30 || c.Digest() != digest || !bytes.Equal(c.Snapshot(), stored) {
		t.Errorf("%d entries with digest %s, want 30 with %s and the same snapshot", c.Len(), c.Digest(), digest)
	}
}

// FuzzRestore checks that whatever restores holds only true values, and can be
// extended.
func FuzzRestore(f *testing.F) {
	c, w := sampleCache(f)
	f.Add(c.Snapshot())
	f.Add(streamed(f, c))
	blk, src := newRandomBlock(rand.New(rand.NewPCG(2, 0)), w), w.source(f)
	f.Fuzz(func(t *testing.T, snapshot []byte) {
		restored, err := Restore(sampleSettings, "", c.Root(), snapshot)
		if err != nil {
			return
		}
		claimed := plainCache{Settings: sampleSettings}
		for key := range restored.entries.All() {
			claimed.keys = append(claimed.keys, key)
		}
		for _, held := range restored.codes.byHash.All() {
			claimed.codes = append(claimed.codes, held.bytes)
		}
		compare(t, restored, claimed, w)
		next, err := blk.apply(restored, src)
		if err != nil {
			t.Fatal(err)
		}
		compare(t, next, claimed.after(slices.Collect(maps.Keys(blk.accessed)), blk.codes), blk.after)
	})
}
