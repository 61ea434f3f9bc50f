package persistent

import (
	"slices"
	"unsafe"
)

const (
	digitBits = 4
	fanOut    = 1 << digitBits
	levels    = 32 / digitBits

	// mergeSize is far enough below bucketSize that a key which comes and goes
	// does not split and merge a bucket each time.
	mergeSize = bucketSize / 2
)

// A trie is a hash trie whose leaves are buckets. As in extendible hashing, a
// full bucket splits in two, not in sixteen, and adjacent slots of a branch
// share a bucket until then. That keeps buckets well filled at every size.
//
// The zero trie is empty. Copying the value makes a version, provided that the
// owner who last changed it is not used again.
type trie[T item] struct {
	root *branch[T]
	size int

	// spill has the items whose bucket was full of their very hash. That is too
	// rare to need more than a list, which is shared and never written.
	spill []T
}

// A branch is an inner node of the hash trie. No slot is nil.
type branch[T item] struct {
	owner    owner
	branches uint16 // a bit for each slot that holds a *branch; the others hold a *bucket

	// Copying branches is most of what a batch does, and interface values would
	// double their size. Only the five methods below touch slots.
	slots [fanOut]unsafe.Pointer
}

func (n *branch[T]) isBranch(i uint) bool     { return n.branches>>i&1 != 0 }
func (n *branch[T]) branch(i uint) *branch[T] { return (*branch[T])(n.slots[i]) }
func (n *branch[T]) bucket(i uint) *bucket[T] { return (*bucket[T])(n.slots[i]) }

func (n *branch[T]) setBranch(i uint, child *branch[T]) {
	n.slots[i] = unsafe.Pointer(child)
	n.branches |= 1 << i
}

// setBucket points slot i, and the others in the bucket's span, at b.
func (n *branch[T]) setBucket(i uint, b *bucket[T]) {
	n.branches &^= 1 << i
	first := i &^ uint(b.span-1)
	for j := range uint(b.span) {
		n.slots[first+j] = unsafe.Pointer(b)
	}
}

// digit returns the slot that a hash takes at a level, the root's being 0.
func digit(hash uint32, level int) uint {
	return uint(hash << (level * digitBits & 31) >> (32 - digitBits))
}

func (t *trie[T]) bucketOf(hash uint32) *bucket[T] {
	for n := t.root; ; hash <<= digitBits {
		i := digit(hash, 0)
		if !n.isBranch(i) {
			return n.bucket(i)
		}
		n = n.branch(i)
	}
}

// A path lists the branches from the root to a bucket.
type path[T item] [levels]*branch[T]

// own makes o the owner of a hash's bucket and of the branches above it. It
// returns the bucket and the level of its parent.
func (t *trie[T]) own(o owner, hash uint32, p *path[T]) (*bucket[T], int) {
	if t.root.owner != o {
		t.root = t.root.clone(o)
	}
	for n, level := t.root, 0; ; level++ {
		p[level] = n
		i := digit(hash, level)
		if !n.isBranch(i) {
			b := n.bucket(i)
			if b.owner != o {
				b = b.clone(o)
				n.setBucket(i, b)
			}
			return b, level
		}
		child := n.branch(i)
		if child.owner != o {
			child = child.clone(o)
			n.setBranch(i, child)
		}
		n = child
	}
}

func (n *branch[T]) clone(o owner) *branch[T] {
	c := new(branch[T])
	*c = *n
	c.owner = o
	return c
}

func (b *bucket[T]) clone(o owner) *bucket[T] {
	c := new(bucket[T])
	*c = *b
	c.owner = o
	return c
}

// newBranch returns a branch whose slots all lead to b, which o must own.
func newBranch[T item](o owner, b *bucket[T]) *branch[T] {
	n := &branch[T]{owner: o}
	b.span = fanOut
	n.setBucket(0, b)
	return n
}

// insert adds an item that the trie does not hold.
func (t *trie[T]) insert(o owner, e T) {
	if t.root == nil {
		t.root = newBranch(o, &bucket[T]{owner: o})
	}
	t.size++
	var p path[T]
	hash := e.hash()
	b, level := t.own(o, hash, &p)
	for n := p[level]; b.count == bucketSize; b = n.bucket(digit(hash, level)) {
		if b.span == 1 {
			if level == levels-1 {
				t.spill = append(slices.Clip(t.spill), e)
				return
			}
			child := newBranch(o, b)
			n.setBranch(digit(hash, level), child)
			n, level = child, level+1
		}
		n.split(level, digit(hash, level))
	}
	b.add(uint8(hash), e)
}

// split halves the span of the bucket in slot i, which n's owner must own.
func (n *branch[T]) split(level int, i uint) {
	b := n.bucket(i)
	items, half := b.items, b.span/2
	*b = bucket[T]{owner: n.owner, span: half}
	n.setBucket(i^uint(half), &bucket[T]{owner: n.owner, span: half})
	for _, e := range items {
		hash := e.hash()
		n.bucket(digit(hash, level)).add(uint8(hash), e)
	}
}

// swap puts e in the stead of a held item with the same hash.
func (t *trie[T]) swap(o owner, old, e T) {
	var p path[T]
	hash := e.hash()
	b, _ := t.own(o, hash, &p)
	if i := b.index(hash, old); i >= 0 {
		b.items[i] = e
	} else {
		t.spill = append(t.spillWithout(old), e)
	}
}

func (t *trie[T]) spillWithout(e T) []T {
	i := slices.Index(t.spill, e)
	return slices.Concat(t.spill[:i], t.spill[i+1:])
}

// remove takes out a held item, and the nodes that are no longer needed.
func (t *trie[T]) remove(o owner, e T) {
	if t.size--; t.size == 0 {
		*t = trie[T]{}
		return
	}
	var p path[T]
	hash := e.hash()
	b, level := t.own(o, hash, &p)
	if i := b.index(hash, e); i >= 0 {
		b.remove(i)
	} else {
		t.spill = t.spillWithout(e)
	}
	for b.count <= mergeSize {
		if b.span == fanOut {
			if level == 0 {
				return
			}
			level--
			b.span = 1
			p[level].setBucket(digit(hash, level), b)
		}
		if !p[level].merge(digit(hash, level)) {
			return
		}
	}
}

// merge undoes a split of the bucket in slot i, which n's owner must own, if
// the two halves are small enough.
func (n *branch[T]) merge(i uint) bool {
	b := n.bucket(i)
	j := i ^ uint(b.span)
	if n.isBranch(j) {
		return false
	}
	other := n.bucket(j)
	if other.span != b.span || b.count+other.count > mergeSize {
		return false
	}
	for k, e := range other.items[:other.count] {
		b.add(other.tags[k], e)
	}
	b.span *= 2
	n.setBucket(i, b)
	return true
}

// each yields the items.
func (t *trie[T]) each(yield func(T) bool) {
	if t.root.each(yield) {
		slices.Values(t.spill)(yield)
	}
}

// each yields the items under n, which may be nil, and reports whether yield
// wants more.
func (n *branch[T]) each(yield func(T) bool) bool {
	for i := uint(0); n != nil && i < fanOut; {
		if n.isBranch(i) {
			if !n.branch(i).each(yield) {
				return false
			}
			i++
			continue
		}
		b := n.bucket(i)
		for _, e := range b.items[:b.count] {
			if !yield(e) {
				return false
			}
		}
		i += uint(b.span)
	}
	return true
}
