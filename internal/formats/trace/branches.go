package trace

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/shallownode/shallownode/internal/formats/fileset"
)

// branches keeps two blocks of one height from being read as one. It is shown
// the heights in ascending order. A height with several hashes stays open until
// one with a single hash follows, whose parent hash then settles it, and so on
// backwards:
//
//	7 ── 8a ── 9a ── 10     10 names 9a, and 9a names 8a
//	  └─ 8b ── 9b           so 8b and 9b are left out
//
// Anything else is refused.
type branches struct {
	files []*fileset.File
	open  []fork         // consecutive heights
	kept  map[uint64]tag // the hash to keep, at the heights that were settled

	ids map[txPlace]*entry // scratch, for one height
}

// fork is a height with several hashes.
type fork struct {
	height  uint64
	parents map[tag]tag // by hash; zero if unknown
	files   [2]uint32   // with two of the hashes
}

// txPlace is a transaction's index in the block with a hash.
type txPlace struct {
	hash     tag
	position uint64
}

func (b *branches) add(height uint64, entries []entry) error {
	var first, other, unhashed *entry
	var parent tag
	for i := range entries {
		switch e := &entries[i]; {
		case e.hash == 0:
			unhashed = e
		case first == nil || e.hash == first.hash:
			first, parent = e, cmp.Or(e.parent, parent)
		default:
			other = e
		}
	}
	if len(b.open) > 0 && b.open[len(b.open)-1].height+1 != height {
		return b.unsettled()
	}
	if other == nil {
		return cmp.Or(b.settle(parent), b.checkIndices(height, entries, false))
	}
	found := fork{height: height, parents: make(map[tag]tag), files: [2]uint32{first.file, other.file}}
	if unhashed != nil {
		return b.refuse(found.height, found.files, b.files[unhashed.file].Name+" does not say which of them it describes")
	}
	for _, e := range entries {
		found.parents[e.hash] = cmp.Or(e.parent, found.parents[e.hash])
	}
	b.open = append(b.open, found)
	return b.checkIndices(height, entries, true)
}

// settle closes the open heights, given the hash that is kept at the last.
func (b *branches) settle(hash tag) error {
	for ; len(b.open) > 0; b.open = b.open[:len(b.open)-1] {
		last := b.open[len(b.open)-1]
		parent, known := last.parents[hash]
		if !known {
			return b.unsettled()
		}
		if b.kept == nil {
			b.kept = make(map[uint64]tag)
		}
		b.kept[last.height], hash = hash, parent
	}
	return nil
}

// unsettled returns an error if a height is open.
func (b *branches) unsettled() error {
	if len(b.open) == 0 {
		return nil
	}
	return b.refuse(b.open[0].height, b.open[0].files, "no later block's parent hash shows which to keep")
}

// checkIndices finds two blocks where the input has no hashes for blocks: they
// have different transactions at one index.
func (b *branches) checkIndices(height uint64, entries []entry, isFork bool) error {
	if b.ids == nil {
		b.ids = make(map[txPlace]*entry)
	}
	defer clear(b.ids)
	for i := range entries {
		e := &entries[i]
		if e.id == 0 || e.position == 0 {
			continue
		}
		at := txPlace{position: e.position}
		if isFork {
			at.hash = e.hash
		}
		if earlier := b.ids[at]; earlier == nil {
			b.ids[at] = e
		} else if earlier.id != e.id {
			return b.refuse(height, [2]uint32{earlier.file, e.file}, fmt.Sprintf("transaction %d has two hashes (--columns index= ignores a table's indices)", e.position-1))
		}
	}
	return nil
}

func (b *branches) refuse(height uint64, files [2]uint32, reason string) error {
	where := b.files[files[0]].Name
	if files[1] != files[0] {
		where += " and " + b.files[files[1]].Name
	}
	return fmt.Errorf("%s: two different blocks have the number %d, and %s: remove the one that is not in the chain", where, height, reason)
}

// prune drops the entries of side branches.
func (b *branches) prune(height uint64, entries []entry) []entry {
	kept, forked := b.kept[height]
	return slices.DeleteFunc(entries, func(e entry) bool { return forked && e.hash != kept })
}

func (b *branches) notes() []string {
	if len(b.kept) == 0 {
		return nil
	}
	heights := slices.Sorted(maps.Keys(b.kept))
	return []string{fmt.Sprintf("side branches left out, as later blocks' parent hashes show: at %d of the heights from %d to %d", len(heights), heights[0], heights[len(heights)-1])}
}
