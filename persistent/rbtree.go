package persistent

// rbTree is the [RBTree] structure. The tree is Sedgewick's left-leaning kind.
type rbTree[K comparable, V any] struct {
	owner owner
	index Map[K, uint64]
	root  *rbNode[K, V]
	next  uint64 // the first unused sequence number
}

type rbNode[K comparable, V any] struct {
	left, right *rbNode[K, V]
	item        *rbItem[K, V] // apart, so that copying a path copies no keys or values
	seq         uint64
	owner       owner
	red         bool
}

type rbItem[K comparable, V any] struct {
	value V
	key   K
}

func (t *rbTree[K, V]) len() int { return t.index.Len() }

func (t *rbTree[K, V]) peek(key K) (value V, ok bool) {
	seq, ok := t.index.Get(key)
	if !ok {
		return value, false
	}
	return t.root.find(seq).value, true
}

func (t *rbTree[K, V]) each(yield func(K, V) bool) { t.root.each(yield) }

func (t *rbTree[K, V]) fork() store[K, V] {
	f := *t
	f.owner = newOwner()
	return &f
}

func (t *rbTree[K, V]) get(key K) (value V, ok bool) {
	e := t.index.find(hashOf(key), &key)
	if e == nil {
		return value, false
	}
	item := t.root.find(e.value)
	t.remove(e.value)
	t.index.put(t.owner, e, &entry[K, uint64]{t.push(item), e.keyHash, key})
	return item.value, true
}

func (t *rbTree[K, V]) put(key K, value V) {
	hash := hashOf(key)
	e := t.index.find(hash, &key)
	if e != nil {
		t.remove(e.value)
	}
	t.index.put(t.owner, e, &entry[K, uint64]{t.push(&rbItem[K, V]{value, key}), hash, key})
}

func (t *rbTree[K, V]) replace(key K, value V) bool {
	seq, ok := t.index.Get(key)
	if !ok {
		return false
	}
	for at := &t.root; ; {
		n := t.own(*at)
		*at = n
		switch {
		case seq < n.seq:
			at = &n.left
		case seq > n.seq:
			at = &n.right
		default:
			n.item = &rbItem[K, V]{value, key}
			return true
		}
	}
}

func (t *rbTree[K, V]) delete(key K) bool {
	e := t.index.find(hashOf(key), &key)
	if e != nil {
		t.remove(e.value)
		t.index.trie.remove(t.owner, e)
	}
	return e != nil
}

func (t *rbTree[K, V]) oldest() V { return t.root.leftmost().item.value }

func (t *rbTree[K, V]) removeOldest() (K, V) {
	item := t.root.leftmost().item
	t.delete(item.key)
	return item.key, item.value
}

// push adds the item under a new sequence number, which it returns.
func (t *rbTree[K, V]) push(item *rbItem[K, V]) uint64 {
	t.root = t.addRightmost(t.root, &rbNode[K, V]{item: item, seq: t.next, owner: t.owner, red: true})
	t.root.red = false
	t.next++
	return t.next - 1
}

func (t *rbTree[K, V]) addRightmost(n, leaf *rbNode[K, V]) *rbNode[K, V] {
	if n == nil {
		return leaf
	}
	n = t.own(n)
	n.right = t.addRightmost(n.right, leaf)
	return t.balance(n)
}

// remove takes out a sequence number that the tree holds.
func (t *rbTree[K, V]) remove(seq uint64) {
	root := t.own(t.root)
	root.red = !root.left.isRed()
	if t.root = t.removeUnder(root, seq); t.root != nil {
		t.root.red = false
	}
}

// removeUnder keeps n or its left child red on the way down, so that the node
// which goes at the bottom is red and no black height changes.
func (t *rbTree[K, V]) removeUnder(n *rbNode[K, V], seq uint64) *rbNode[K, V] {
	if n.left == nil && n.right == nil {
		return nil
	}
	n = t.own(n)
	if seq < n.seq {
		if !n.left.red && !n.left.left.isRed() {
			t.flip(n)
			if n.right.left.isRed() {
				n.right = t.rotateRight(n.right)
				n = t.rotateLeft(n)
				t.flip(n)
			}
		}
		n.left = t.removeUnder(n.left, seq)
		return t.balance(n)
	}
	if n.left.isRed() {
		n = t.rotateRight(n)
	}
	if !n.right.red && !n.right.left.isRed() {
		t.flip(n)
		if n.left.left.isRed() {
			n = t.rotateRight(n)
			t.flip(n)
		}
	}
	if seq == n.seq {
		successor := n.right.leftmost()
		n.seq, n.item = successor.seq, successor.item
		seq = successor.seq
	}
	n.right = t.removeUnder(n.right, seq)
	return t.balance(n)
}

func (t *rbTree[K, V]) own(n *rbNode[K, V]) *rbNode[K, V] {
	if n.owner == t.owner {
		return n
	}
	c := *n
	c.owner = t.owner
	return &c
}

// balance, flip and the rotations take a node that the batch owns.
func (t *rbTree[K, V]) balance(n *rbNode[K, V]) *rbNode[K, V] {
	if n.right.isRed() && !n.left.isRed() {
		n = t.rotateLeft(n)
	}
	if n.left.isRed() && n.left.left.isRed() {
		n = t.rotateRight(n)
	}
	if n.left.isRed() && n.right.isRed() {
		t.flip(n)
	}
	return n
}

func (t *rbTree[K, V]) flip(n *rbNode[K, V]) {
	n.left, n.right = t.own(n.left), t.own(n.right)
	n.red, n.left.red, n.right.red = !n.red, !n.left.red, !n.right.red
}

func (t *rbTree[K, V]) rotateLeft(n *rbNode[K, V]) *rbNode[K, V] {
	top := t.own(n.right)
	n.right, top.left = top.left, n
	top.red, n.red = n.red, true
	return top
}

func (t *rbTree[K, V]) rotateRight(n *rbNode[K, V]) *rbNode[K, V] {
	top := t.own(n.left)
	n.left, top.right = top.right, n
	top.red, n.red = n.red, true
	return top
}

func (n *rbNode[K, V]) isRed() bool { return n != nil && n.red }

func (n *rbNode[K, V]) find(seq uint64) *rbItem[K, V] {
	for n.seq != seq {
		if seq < n.seq {
			n = n.left
		} else {
			n = n.right
		}
	}
	return n.item
}

func (n *rbNode[K, V]) leftmost() *rbNode[K, V] {
	for n.left != nil {
		n = n.left
	}
	return n
}

func (n *rbNode[K, V]) each(yield func(K, V) bool) bool {
	return n == nil || n.left.each(yield) && yield(n.item.key, n.item.value) && n.right.each(yield)
}
