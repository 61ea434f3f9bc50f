package persistent

import "unsafe"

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
type trie[K comparable, V any] struct {
	root *branch[K, V]
	size int
}

// A branch is an inner node of the hash trie. No slot is nil.
type branch[K comparable, V any] struct {
	owner    owner
	branches uint16 // a bit for each slot that holds a *branch; the others hold a *bucket

	// Copying branches is most of what a batch does, and interface values would
	// double their size. Only the five methods below touch slots.
	slots [fanOut]unsafe.Pointer
}

func (n *branch[K, V]) isBranch(i uint) bool        { return n.branches>>i&1 != 0 }
func (n *branch[K, V]) branch(i uint) *branch[K, V] { return (*branch[K, V])(n.slots[i]) }
func (n *branch[K, V]) bucket(i uint) *bucket[K, V] { return (*bucket[K, V])(n.slots[i]) }

func (n *branch[K, V]) setBranch(i uint, child *branch[K, V]) {
	n.slots[i] = unsafe.Pointer(child)
	n.branches |= 1 << i
}

// setBucket points slot i, and the others in the bucket's span, at b.
func (n *branch[K, V]) setBucket(i uint, b *bucket[K, V]) {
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

func (t *trie[K, V]) bucketOf(hash uint32) *bucket[K, V] {
	for n := t.root; ; hash <<= digitBits {
		i := digit(hash, 0)
		if !n.isBranch(i) {
			return n.bucket(i)
		}
		n = n.branch(i)
	}
}

// find returns the key's entry, or nil.
func (t *trie[K, V]) find(hash uint32, key *K) *entry[K, V] {
	if t.root == nil {
		return nil
	}
	return t.bucketOf(hash).find(hash, key)
}

// findPlace returns the entry with this hash and place, which must exist. It
// lets an order name entries by two numbers, and so be free of pointers.
func (t *trie[K, V]) findPlace(hash, place uint32) *entry[K, V] {
	return t.bucketOf(hash).findPlace(hash, place)
}

func (t *trie[K, V]) get(key K) (value V, ok bool) {
	if e := t.find(hashOf(key), &key); e != nil {
		return e.value, true
	}
	return value, false
}

// A path lists the branches from the root to a bucket.
type path[K comparable, V any] [levels]*branch[K, V]

// own makes o the owner of a hash's bucket and of the branches above it. It
// returns the bucket and the level of its parent.
func (t *trie[K, V]) own(o owner, hash uint32, p *path[K, V]) (*bucket[K, V], int) {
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

func (n *branch[K, V]) clone(o owner) *branch[K, V] {
	c := new(branch[K, V])
	*c = *n
	c.owner = o
	return c
}

func (b *bucket[K, V]) clone(o owner) *bucket[K, V] {
	c := new(bucket[K, V])
	*c = *b
	c.owner = o
	return c
}

// newBranch returns a branch whose slots all lead to b, which o must own.
func newBranch[K comparable, V any](o owner, b *bucket[K, V]) *branch[K, V] {
	n := &branch[K, V]{owner: o}
	b.span = fanOut
	n.setBucket(0, b)
	return n
}

// insert adds an entry whose key the trie does not hold.
func (t *trie[K, V]) insert(o owner, e *entry[K, V]) {
	if t.root == nil {
		t.root = newBranch(o, &bucket[K, V]{owner: o})
	}
	var p path[K, V]
	b, level := t.own(o, e.hash, &p)
	for n := p[level]; b.count == bucketSize; b = n.bucket(digit(e.hash, level)) {
		if b.span == 1 {
			if level == levels-1 {
				break
			}
			child := newBranch(o, b)
			n.setBranch(digit(e.hash, level), child)
			n, level = child, level+1
		}
		n.split(level, digit(e.hash, level))
	}
	b.add(e)
	t.size++
}

// split halves the span of the bucket in slot i, which n's owner must own.
func (n *branch[K, V]) split(level int, i uint) {
	b := n.bucket(i)
	entries, half := b.entries, b.span/2
	*b = bucket[K, V]{owner: n.owner, span: half}
	n.setBucket(i^uint(half), &bucket[K, V]{owner: n.owner, span: half})
	for _, e := range entries {
		n.bucket(digit(e.hash, level)).add(e)
	}
}

// update gives a held entry's key a new value and place.
func (t *trie[K, V]) update(o owner, old *entry[K, V], value V, place uint32) {
	var p path[K, V]
	b, _ := t.own(o, old.hash, &p)
	b.swap(old, &entry[K, V]{value: value, hash: old.hash, place: place, key: old.key})
}

// remove takes out a held entry, and the nodes that are no longer needed.
func (t *trie[K, V]) remove(o owner, e *entry[K, V]) {
	if t.size--; t.size == 0 {
		t.root = nil
		return
	}
	var p path[K, V]
	b, level := t.own(o, e.hash, &p)
	b.remove(e)
	for b.count <= mergeSize {
		if b.span == fanOut {
			if level == 0 {
				return
			}
			level--
			b.span = 1
			p[level].setBucket(digit(e.hash, level), b)
		}
		if !p[level].merge(digit(e.hash, level)) {
			return
		}
	}
}

// merge undoes a split of the bucket in slot i, which n's owner must own, if
// the two halves are small enough.
func (n *branch[K, V]) merge(i uint) bool {
	b := n.bucket(i)
	j := i ^ uint(b.span)
	if n.isBranch(j) {
		return false
	}
	other := n.bucket(j)
	if other.span != b.span || b.count+other.count > mergeSize {
		return false
	}
	for _, e := range other.entries[:other.count] {
		b.add(e)
	}
	b.span *= 2
	n.setBucket(i, b)
	return true
}

// each yields the keys and values under n, which may be nil, and reports
// whether yield wants more.
func (n *branch[K, V]) each(yield func(K, V) bool) bool {
	for i := uint(0); n != nil && i < fanOut; {
		if n.isBranch(i) {
			if !n.branch(i).each(yield) {
				return false
			}
			i++
			continue
		}
		b := n.bucket(i)
		for _, entries := range [...][]*entry[K, V]{b.entries[:b.count], b.spilled()} {
			for _, e := range entries {
				if !yield(e.key, e.value) {
					return false
				}
			}
		}
		i += uint(b.span)
	}
	return true
}
