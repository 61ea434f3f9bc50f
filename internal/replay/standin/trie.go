package standin

import (
	"sort"

	"github.com/ethereum/go-ethereum/common"
)

// A trie is stored as an index of its named keys, those of the trace, laid over
// a crowd. Nodes are not stored, but encoded on demand. The index holds no
// pointers and takes about 100 bytes a key.
type trie struct {
	root   ref
	crowd  crowd
	leaves []leaf // in ascending order of key
	forks  []fork
}

// ref is the named keys under a path: none (0), those of forks[ref-1], or the
// one key of leaves[-ref-1].
type ref int32

// memo is the hash of the node that starts where a fork or leaf is attached,
// or zero if nothing exists under that path.
type memo struct {
	hash  common.Hash
	fresh bool
}

// fork is a path with two or more named keys under it.
type fork struct {
	memo
	children [16]ref
}

// leaf is a named key. It is attached where no other named key shares its path.
type leaf struct {
	memo
	absent bool
	writes uint32 // decides the value
	key    common.Hash
}

// newTrie returns a trie of size keys, or of the given leaves if they are more.
// The leaves must be distinct and in order.
func newTrie(leaves []leaf, size uint64, s seed) *trie {
	t := &trie{leaves: leaves, crowd: crowd{count: size - min(size, uint64(len(leaves))), seed: s}}
	t.forks = make([]fork, 0, t.countForks())
	t.root = t.index(0, len(leaves), 0)
	return t
}

// countForks counts the prefixes that neighbouring keys share, each once.
func (t *trie) countForks() int {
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
	t.forks = append(t.forks, fork{})
	self := len(t.forks)
	for from < to {
		n := nibble(&t.leaves[from].key, depth)
		count := sort.Search(to-from, func(i int) bool { return nibble(&t.leaves[from+i].key, depth) > n })
		child := t.index(from, from+count, depth+1)
		t.forks[self-1].children[n] = child
		from += count
	}
	return ref(self)
}

// find returns the leaf of a named key, or nil.
func (t *trie) find(key common.Hash) *leaf {
	r := t.root
	for depth := 0; r > 0; depth++ {
		r = t.forks[r-1].children[nibble(&key, depth)]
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
		t.forks[r-1].fresh = false
		r = t.forks[r-1].children[nibble(&key, depth)]
	}
	l := &t.leaves[-r-1]
	l.fresh = false
	return l
}

// wipe empties the trie. Its named keys can be written again.
func (t *trie) wipe() {
	t.crowd.count = 0
	for i := range t.leaves {
		t.edit(t.leaves[i].key).absent = true
	}
}

// position is what lies under one path.
type position struct {
	depth int
	named ref
	memo  *memo // nil except where a fork or leaf is attached
	crowd crowd
	// A sealed position is a seeded hash with no node behind it. It has no
	// named key, so no proof enters it, and it has a sibling that cannot be
	// deleted, so its parent never collapses into it.
	sealed bool
}

func (t *trie) top() position {
	return position{named: t.root, memo: t.memoOf(t.root), crowd: t.crowd}
}

func (t *trie) memoOf(r ref) *memo {
	switch {
	case r > 0:
		return &t.forks[r-1].memo
	case r < 0:
		return &t.leaves[-r-1].memo
	}
	return nil
}

func (t *trie) children(p position) (children [16]position) {
	crowded := 0
	for i, part := range p.crowd.split() {
		children[i].depth, children[i].crowd = p.depth+1, part
		if part.count > 0 {
			crowded++
		}
	}
	switch {
	case p.named > 0:
		for i, r := range t.forks[p.named-1].children {
			children[i].named, children[i].memo = r, t.memoOf(r)
		}
	case p.named < 0:
		children[nibble(&t.leaves[-p.named-1].key, p.depth)].named = p.named
	}
	for i := range children {
		child := &children[i]
		child.sealed = child.named == 0 && child.crowd.count > 0 && crowded > 1
	}
	return children
}

func nibble(key *common.Hash, depth int) byte {
	if depth%2 == 0 {
		return key[depth/2] >> 4
	}
	return key[depth/2] & 15
}
