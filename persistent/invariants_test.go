package persistent

import (
	"math/bits"
	"slices"
	"testing"
)

// checkCache fails the test if a cache's structure is not sound.
func checkCache(t testing.TB, c Cache[int, int]) {
	t.Helper()
	switch c := c.(type) {
	case *bounded[int, int]:
		checkStore(t, c.store)
	case *recent[int, int]:
		checkStore(t, c.store)
	default:
		t.Fatalf("no checker for %T", c)
	}
}

func checkStore[V any](t testing.TB, s store[int, V]) {
	switch s := s.(type) {
	case *copyList[int, V]:
		checkCopyList(t, s)
	case *rbTree[int, V]:
		checkTrie(t, s.index)
		if s.root.isRed() {
			t.Fatal("red root")
		}
		checkRBNode(t, s, s.root, 0, s.next)
	case *orderTree[int, V]:
		checkTrie(t, s.index)
		checkOrderTree(t, s)
	case *orderLog[int, V]:
		checkTrie(t, s.index)
		checkOrderLog(t, s)
	default:
		t.Fatalf("no checker for %T", s)
	}
}

func checkTrie[K comparable, V any](t testing.TB, tr trie[K, V]) {
	if (tr.root == nil) != (tr.size == 0) {
		t.Fatalf("size %d with root %p", tr.size, tr.root)
	}
	if tr.root != nil {
		if n := checkBranch(t, tr, tr.root, 0); n != tr.size {
			t.Fatalf("%d entries, but size %d", n, tr.size)
		}
	}
}

func checkBranch[K comparable, V any](t testing.TB, tr trie[K, V], n *branch[K, V], level int) (size int) {
	for i := range uint(fanOut) {
		if n.isBranch(i) {
			size += checkBranch(t, tr, n.branch(i), level+1)
			continue
		}
		b := n.bucket(i)
		if bits.OnesCount8(b.span) != 1 || b.span == fanOut && level > 0 {
			t.Fatalf("span %d at level %d", b.span, level)
		}
		if first := i &^ uint(b.span-1); i != first {
			if n.isBranch(first) || n.bucket(first) != b {
				t.Fatalf("slots %d and %d of one span differ", first, i)
			}
			continue
		}
		if b.spill != nil && (b.count < bucketSize || b.span > 1 || level < levels-1) {
			t.Fatal("a bucket spilled that had room or could split")
		}
		for j, e := range b.entries {
			if (e != nil) != (j < int(b.count)) || e != nil && b.tags[j] != uint8(e.hash) {
				t.Fatalf("entry %d of %d is missing, left over or mistagged", j, b.count)
			}
		}
		for _, e := range slices.Concat(b.entries[:b.count], b.spilled()) {
			if tr.bucketOf(e.hash) != b || tr.find(e.hash, &e.key) != e {
				t.Fatalf("key %v is out of place, or held twice", e.key)
			}
			size++
		}
	}
	if level > 0 && size <= mergeSize {
		t.Fatalf("a branch at level %d for only %d entries", level, size)
	}
	return size
}

func checkCopyList[V any](t testing.TB, c *copyList[int, V]) {
	if len(c.links) != len(c.index)+1 {
		t.Fatalf("%d links for %d keys", len(c.links), len(c.index))
	}
	for i, l := range c.links {
		if c.links[l.next].prev != int32(i) || i > 0 && c.index[l.key] != int32(i) {
			t.Fatalf("link %d is broken", i)
		}
	}
}

// checkRBNode returns the black height of n, whose numbers lie in [low, high).
func checkRBNode[V any](t testing.TB, tree *rbTree[int, V], n *rbNode[int, V], low, high uint64) int {
	if n == nil {
		return 0
	}
	if seq, ok := tree.index.get(n.item.key); !ok || seq != n.seq || seq < low || seq >= high {
		t.Fatalf("node %d is out of order, or not in the index", n.seq)
	}
	if n.right.isRed() || n.red && n.left.isRed() {
		t.Fatalf("node %d leans right, or is red with a red child", n.seq)
	}
	height := checkRBNode(t, tree, n.left, low, n.seq)
	if right := checkRBNode(t, tree, n.right, n.seq+1, high); right != height {
		t.Fatalf("node %d has black heights %d and %d", n.seq, height, right)
	}
	if !n.red {
		height++
	}
	return height
}

func checkOrderTree[V any](t testing.TB, tree *orderTree[int, V]) {
	used := 0
	for number, p := range tree.tree.each {
		if last := number*pageWidth + uint32(bits.Len32(p.used)) - 1; p.used == 0 || last >= tree.next {
			t.Fatalf("page %d is empty, or runs past position %d", number, tree.next)
		}
		used += bits.OnesCount32(p.used)
	}
	if used != tree.index.size || tree.next > tree.packAt {
		t.Fatalf("%d positions for %d keys; next %d of %d", used, tree.index.size, tree.next, tree.packAt)
	}
	checkSparseNode(t, tree.tree.root, tree.tree.height)
}

func checkSparseNode[P any](t testing.TB, n *sparseNode[P], height uint) {
	if n != nil && n.slots == new(sparseNode[P]).slots {
		t.Fatal("an empty subtree is not nil")
	}
	for i := uint32(0); n != nil && height > 0 && i < fanOut; i++ {
		checkSparseNode(t, *n.child(i), height-1)
	}
}

func checkOrderLog[V any](t testing.TB, l *orderLog[int, V]) {
	logged := map[uint32]bool{}
	for s := &l.log; s != nil; s = s.prev {
		for _, r := range s.records {
			logged[r.place&^deleted] = true
		}
	}
	for _, r := range l.queue {
		if l.isStale(r.place) != logged[r.place] {
			t.Fatalf("place %d: stale %t, logged %t", r.place, l.isStale(r.place), logged[r.place])
		}
	}
	held := map[uint32]bool{}
	for _, r := range l.order() {
		free := l.taken.nextClear(r.place) == r.place && r.place >= l.nextPlace
		if held[r.place] || free || l.index.findPlace(r.hash, r.place) == nil {
			t.Fatalf("place %d is held twice, free, or not in the index", r.place)
		}
		held[r.place] = true
	}
}
