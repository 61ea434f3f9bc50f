package persistent

import (
	"math/bits"
	"reflect"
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
		checkTrie(t, s.index.trie)
		if s.root.isRed() {
			t.Fatal("red root")
		}
		checkRBNode(t, s, s.root, 0, s.next)
	case *orderTree[int, V]:
		checkTable(t, &s.table)
		checkOrderTree(t, s)
	case *orderLog[int, V]:
		checkTable(t, &s.table)
		checkOrderLog(t, s)
	default:
		t.Fatalf("no checker for %T", s)
	}
}

func checkTrie[T item](t testing.TB, tr trie[T]) {
	if (tr.root == nil) != (tr.size == 0) {
		t.Fatalf("size %d with root %p", tr.size, tr.root)
	}
	if tr.root != nil {
		if n := checkBranch(t, tr, tr.root, 0) + len(tr.spill); n != tr.size {
			t.Fatalf("%d entries, but size %d", n, tr.size)
		}
	}
}

func checkBranch[T item](t testing.TB, tr trie[T], n *branch[T], level int) (size int) {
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
		for j, e := range b.items {
			if held := j < int(b.count); !held && e != *new(T) || held && b.tags[j] != uint8(e.hash()) {
				t.Fatalf("item %d of %d is left over or mistagged", j, b.count)
			}
		}
		for _, e := range b.items[:b.count] {
			if tr.bucketOf(e.hash()) != b {
				t.Fatalf("%v is in the wrong bucket", e)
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
	if seq, ok := tree.index.Get(n.item.key); !ok || seq != n.seq || seq < low || seq >= high {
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

// checkTable checks that every place is either one key's, or free and empty.
func checkTable[V any](t testing.TB, tb *table[int, V]) {
	checkTrie(t, tb.index)
	seen := map[uint32]bool{}
	tb.index.each(func(p placement) bool {
		key := tb.cell(p.place).key
		if place, c := tb.find(hashOf(key), &key); c == nil || place != p.place || seen[place] {
			t.Fatalf("key %d is not at place %d alone", key, p.place)
		}
		seen[p.place] = true
		return true
	})
	for f := tb.free; f != nil; f = f.below {
		if seen[f.place] || !reflect.ValueOf(*tb.cell(f.place)).IsZero() {
			t.Fatalf("free place %d is in use", f.place)
		}
		seen[f.place] = true
	}
	if len(seen) != int(tb.places) || tb.mostlyFree() {
		t.Fatalf("%d places, of which %d are held and %d free", tb.places, tb.len(), len(seen)-tb.len())
	}
}

func checkOrderTree[V any](t testing.TB, tree *orderTree[int, V]) {
	count := 0
	for number, p := range tree.tree.each {
		if p.used == 0 {
			t.Fatalf("page %d is empty", number)
		}
		for used := p.used; used != 0; used &= used - 1 {
			i := uint32(bits.TrailingZeros32(used))
			place, position := p.places[i], number*leavesPerPage+i
			if position >= tree.next || tree.positions.read(place / positionsPerPage)[place%positionsPerPage] != position {
				t.Fatalf("place %d does not know position %d, or that is past %d", place, position, tree.next)
			}
			count++
		}
	}
	if count != tree.len() || tree.next > tree.packAt {
		t.Fatalf("%d positions for %d keys; next %d of %d", count, tree.len(), tree.next, tree.packAt)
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
			logged[r&^deleted] = true
		}
	}
	for place := range l.places {
		if l.isStale(place) != logged[place] {
			t.Fatalf("place %d: stale %t, logged %t", place, l.isStale(place), logged[place])
		}
	}
}
