package standin

import (
	"math/bits"
	"slices"
	"sort"

	"github.com/ethereum/go-ethereum/common"
)

// trie is one trie of a stand-in state. It has two kinds of key. The named keys
// are those of the trace, and are listed. The filler is the hundreds of millions
// that give the trie its size, and is only a count and a seed, which are dealt
// out from each path to its children:
//
//	root     junction, 300,000,000 filler keys
//	 └ 3     junction, 18,750,000
//	   ├ 0   opaque: filler only, so a seeded hash and nothing below it
//	   ├ …
//	   └ a   leaf: the one named key under 3a, among 1,171,875 filler keys
//	     └ … more branches, of opaque children, until the key is alone
//
// What is stored is an index of the named keys: junctions and leaves, each with
// the hash of the node at its path. Trie nodes are not stored, but encoded from
// that whenever they are needed. The index holds no pointers, and takes about
// 110 bytes a key.
type trie struct {
	root      ref
	filler    filler
	leaves    []leaf // in ascending order of key
	junctions []junction
}

// ref is the named keys under a path: none (0), those of junctions[ref-1], or the
// one key of leaves[-ref-1].
type ref int32

// memo is what is known about the path at which a junction or leaf is attached.
type memo struct {
	hash    common.Hash // of the node that starts there; zero if nothing exists under it
	current bool        // no key under the path has changed since that was computed
	marks   marks       // zero except while a block is being proven
}

// marks say what a block does to the named keys under a path.
type marks uint8

const (
	accessed marks = 1 << iota
	written
	deleted
)

// junction is a path with two or more named keys under it.
type junction struct {
	memo
	children [16]ref
}

// leaf is a named key. It is attached where no other named key shares its path.
type leaf struct {
	memo
	absent bool
	reborn bool   // it was deleted once, and so lost any made-up storage root
	writes uint32 // decides the value
	key    common.Hash
}

// newTrie returns a trie of size keys, or of the given leaves if they are more.
// The leaves must be distinct and in order.
func newTrie(leaves []leaf, size uint64, s seed) *trie {
	t := &trie{leaves: leaves, filler: filler{count: size - min(size, uint64(len(leaves))), seed: s}}
	t.junctions = make([]junction, 0, t.countJunctions())
	t.root = t.index(0, len(leaves), 0)
	return t
}

// countJunctions counts the prefixes that neighbouring keys share, each once.
func (t *trie) countJunctions() int {
	count, before := 0, 0
	for i := 1; i < len(t.leaves); i++ {
		shared := 1
		for nibble(&t.leaves[i-1].key, shared-1) == nibble(&t.leaves[i].key, shared-1) {
			shared++
		}
		count, before = count+max(shared-before, 0), shared
	}
	return count
}

// index attaches leaves[from:to], which share their first depth nibbles.
func (t *trie) index(from, to, depth int) ref {
	switch to - from {
	case 0:
		return 0
	case 1:
		return ref(-from - 1)
	}
	t.junctions = append(t.junctions, junction{})
	self := len(t.junctions)
	for from < to {
		n := nibble(&t.leaves[from].key, depth)
		count := sort.Search(to-from, func(i int) bool { return nibble(&t.leaves[from+i].key, depth) > n })
		child := t.index(from, from+count, depth+1)
		t.junctions[self-1].children[n] = child
		from += count
	}
	return ref(self)
}

// find returns the leaf of a named key, or nil.
func (t *trie) find(key common.Hash) *leaf {
	r := t.root
	for depth := 0; r > 0; depth++ {
		r = t.junctions[r-1].children[nibble(&key, depth)]
	}
	if r == 0 || t.leaves[-r-1].key != key {
		return nil
	}
	return &t.leaves[-r-1]
}

// edit returns the leaf of a key that must be named, and forgets the hashes
// that depend on it.
func (t *trie) edit(key common.Hash) *leaf {
	r := t.root
	for depth := 0; r > 0; depth++ {
		t.junctions[r-1].current = false
		r = t.junctions[r-1].children[nibble(&key, depth)]
	}
	l := &t.leaves[-r-1]
	l.current = false
	return l
}

// mark adds marks on the way to a key that must be named. Zero removes them all.
func (t *trie) mark(key common.Hash, m marks) {
	for r, depth := t.root, 0; ; depth++ {
		if memo := t.memoOf(r); m == 0 {
			memo.marks = 0
		} else {
			memo.marks |= m
		}
		if r < 0 {
			return
		}
		r = t.junctions[r-1].children[nibble(&key, depth)]
	}
}

func (t *trie) marksOf(r ref) marks {
	if r == 0 {
		return 0
	}
	return t.memoOf(r).marks
}

// exists reports whether anything is present under a path that has no filler.
func (t *trie) exists(r ref) bool {
	if r <= 0 {
		return r < 0 && !t.leaves[-r-1].absent
	}
	j := &t.junctions[r-1]
	if !j.current {
		return slices.ContainsFunc(j.children[:], t.exists)
	}
	return j.hash != common.Hash{}
}

// survives is exists for the state after the marked block.
func (t *trie) survives(r ref) bool {
	switch m := t.marksOf(r); {
	case m&written != 0:
		return true
	case m&deleted == 0:
		return t.exists(r)
	}
	return r > 0 && slices.ContainsFunc(t.junctions[r-1].children[:], t.survives)
}

// wipe empties the trie. Its named keys can be written again.
func (t *trie) wipe() {
	t.filler.count = 0
	for i := range t.leaves {
		t.edit(t.leaves[i].key).absent = true
	}
}

// position is what lies under one path.
type position struct {
	depth  int
	named  ref
	memo   *memo // nil except where a junction or leaf is attached
	filler filler
}

func (t *trie) top() position {
	return position{named: t.root, memo: t.memoOf(t.root), filler: t.filler}
}

func (t *trie) memoOf(r ref) *memo {
	switch {
	case r > 0:
		return &t.junctions[r-1].memo
	case r < 0:
		return &t.leaves[-r-1].memo
	}
	return nil
}

// fork is how the keys at a position spread over its children.
type fork struct {
	filler [16]uint64
	named  [16]ref
}

func (t *trie) forkAt(p *position, f *fork) {
	if p.filler.split(&f.filler); p.named > 0 {
		f.named = t.junctions[p.named-1].children
		return
	}
	if clear(f.named[:]); p.named < 0 {
		f.named[nibble(&t.leaves[-p.named-1].key, p.depth)] = p.named
	}
}

// occupied counts the children that have filler or named keys, and returns the last.
func (f *fork) occupied(present func(ref) bool) (count, last int) {
	for i := range f.filler {
		if f.filler[i] > 0 || f.named[i] != 0 && present(f.named[i]) {
			count, last = count+1, i
		}
	}
	return count, last
}

// opaque has a bit for each child that is a seeded hash with no node behind it.
// Such a child has no named key, so no proof enters it, and it has a sibling
// that cannot be deleted, so its parent never collapses into it.
func (f *fork) opaque() uint16 {
	var filled, named uint16
	for i := range f.filler {
		filled |= uint16(min(f.filler[i], 1)) << i
		named |= uint16(min(uint32(f.named[i]), 1)) << i
	}
	if bits.OnesCount16(filled) < 2 {
		return 0
	}
	return filled &^ named
}

func (t *trie) child(p *position, f *fork, i int) position {
	child := position{depth: p.depth + 1, named: f.named[i], filler: filler{f.filler[i], p.filler.seed.derive(uint64(i))}}
	if p.named > 0 {
		child.memo = t.memoOf(child.named)
	}
	return child
}

func nibble(key *common.Hash, depth int) byte {
	if depth%2 == 0 {
		return key[depth/2] >> 4
	}
	return key[depth/2] & 15
}
