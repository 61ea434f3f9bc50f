package store

import (
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/node/blockid"
)

// Only c3 may yet become the head.
//
//	0 ─ 1 ─ 2 ─ 3 ─ 4
//	 ├─ a1 ─ a2         was the chain once
//	 ├─ c1 ─ c2 ─ c3
//	 └─ b1 ─ b2 ─ b3
func TestSideBranchesAreTrimmedLowestFirst(t *testing.T) {
	t.Run("witnesses in the database", func(t *testing.T) { testTrimming(t, largestInline/2) })
	t.Run("witnesses in files", func(t *testing.T) { testTrimming(t, 2*largestInline) })
}

// Nearly all of a block's bytes are its witness.
func testTrimming(t *testing.T, blockBytes uint64) {
	dir := t.TempDir()
	s := reopen(t, nil, dir)
	check(t, s.Init(first))
	grow := func(salt, length int, canonical bool) (refs []blockid.Ref) {
		for block := first; len(refs) < length; refs = append(refs, ref(block)) {
			block = childOf(block, salt)
			check(t, s.PutBlock(block, blockid.Seal{}, make([]byte, blockBytes), types.Receipts{}))
		}
		if canonical {
			_, err := s.SetHead(Move{Head: refs[length-1]})
			check(t, err)
		}
		return refs
	}
	a, chain, b, c := grow(1, 2, true), grow(0, 4, true), grow(2, 3, false), grow(3, 3, false)
	for _, step := range []struct {
		room uint64
		left []blockid.Ref
	}{
		{6 * blockBytes, slices.Concat(a, b)},
		{4 * blockBytes, slices.Concat(a[1:], b[1:])},
		{2 * blockBytes, b[2:]},
		{0, nil},
	} {
		s = reopen(t, s, dir)
		check(t, s.TrimSide(step.room, c[2:]))
		want := slices.Concat(chain, c, step.left)
		for _, block := range slices.Concat(chain, a, b, c) {
			_, found := s.Find(block.Hash)
			if held := s.Witness(block) != nil; held != slices.Contains(want, block) || found != held {
				t.Errorf("with room for %d bytes, a block %d is held: %t, and found: %t", step.room, block.Number, held, found)
			}
		}
	}
}
