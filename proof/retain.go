package proof

import (
	"bytes"
	"iter"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/hardware/cores"
)

// Retain changes the set of keys that the trie retains, and returns a trie that
// holds exactly the union of their proofs, proofs of absence included. A key in
// both lists is dropped. The cost depends on these lists and on the changes
// since the last Retain, not on the size of the set.
//
// Nodes from the source are copied, so the trie keeps no witness alive.
func (t Trie) Retain(add, drop []common.Hash, src Source) (Trie, error) {
	edits := []Edit{{Trie: t, Add: add, Drop: drop}}
	if err := RetainAll(edits, src); err != nil {
		return Trie{}, err
	}
	return edits[0].Trie, nil
}

// RetainAll is [Trie.Retain] for many tries, which share the cores.
func RetainAll(edits []Edit, src Source) error {
	jobs, src := cutIntoJobs(edits, func(e *Edit) int { return len(e.Add) + len(e.Drop) + 1 }), forSharing(src)
	return cores.Share(len(jobs), func(mine iter.Seq[int]) error {
		p := newPruner(newLoader(src))
		for i := range mine {
			if err := p.retainAll(jobs[i]); err != nil {
				return err
			}
		}
		return nil
	})
}

// pruner is one core's part in retaining. It visits only the paths of the keys
// that come or go, and the loose nodes: see [node].
type pruner struct {
	loader
	scout scout
	at    common.Hash // the path to the node in hand

	listed, sorted []Change // scratch
}

func newPruner(l loader) *pruner { return &pruner{loader: l, scout: scout{nodes: l.nodes}} }

func (p *pruner) retainAll(edits []Edit) error {
	changes := make([][]Change, len(edits))
	p.sorted = p.sorted[:0]
	for i := range edits {
		start, t := len(p.sorted), &edits[i].Trie
		p.listed = appendKeyChanges(p.listed[:0], edits[i].Add, edits[i].Drop)
		p.sorted = appendInKeyOrder(p.sorted, p.listed)
		changes[i] = p.sorted[start:]
		p.scout.add(t.rootItem[:], t.root, changes[i], 0)
		t.retained.prefetch()
	}
	p.scout.run()
	for i := range edits {
		if err := p.retain(&edits[i].Trie, changes[i]); err != nil {
			return err
		}
	}
	return nil
}

// retain changes a trie in place.
func (p *pruner) retain(t *Trie, changes []Change) (err error) {
	if len(changes) > 0 {
		t.retained.scout(changes, 0)
		t.retained = t.retained.changed(changes, 0)
	}
	if !t.isEmpty() && (t.loose || len(changes) > 0) {
		p.owner = t.owner
		t.root, err = p.prune(t.rootItem[:], t.root, t.retained, changes, 0)
		t.loose = false
	}
	return err
}

// prune returns what to hold of the node at depth, given the retained keys that
// lie under it, and the changes to them. The item matters only if n is nil.
func (p *pruner) prune(it item, n *node, keys keySet, changes []Change, depth int) (*node, error) {
	if keys.isEmpty() || n == nil && len(it) != hashItemBytes {
		return nil, nil
	}
	v, err := p.load(it, n, &p.at, depth)
	if err != nil {
		return nil, err
	}
	b := pruning{view: v, node: n, keys: keys, depth: depth}
	switch {
	case v.leaf:
	case !v.isBranch():
		err = p.pruneExtension(&b, changes)
	case len(changes) > keysPerJob:
		b, err = p.shareChildren(b, changes)
	default:
		err = p.pruneChildren(&b, changes)
	}
	if err != nil {
		return nil, err
	}
	if n == nil {
		v.enc = bytes.Clone(v.enc)
	} else if b.isUnchanged() {
		return n, nil
	}
	return newNode(v, n, b.visited, &b.kids), nil
}

// pruning is a node while its children are pruned.
type pruning struct {
	view
	node    *node // nil if it is not held yet
	keys    keySet
	depth   int
	visited uint16
	kids    [fanOut]*node // what to hold at the visited nibbles
}

func (b *pruning) isUnchanged() bool {
	for nibble := range nibblesOf(b.visited) {
		if b.kids[nibble] != b.node.kid(nibble) {
			return false
		}
	}
	return b.node.loose == 0
}

func (p *pruner) pruneChildren(b *pruning, changes []Change) error {
	for nibble, group := range byNibble(changes, b.depth) {
		if err := p.pruneChild(b, nibble, group); err != nil {
			return err
		}
		b.visited |= 1 << nibble
	}
	for nibble := range nibblesOf(b.node.looseKids() &^ b.visited) {
		if err := p.pruneChild(b, nibble, nil); err != nil {
			return err
		}
		b.visited |= 1 << nibble
	}
	return nil
}

// shareChildren makes a job of each child. It takes b by value so that it moves
// to the heap only here.
func (p *pruner) shareChildren(b pruning, changes []Change) (pruning, error) {
	groups, nibbles := groupByNibble(changes, b.depth)
	b.visited = nibbles | b.node.looseKids()
	err := cores.Share(fanOut, func(mine iter.Seq[int]) error {
		w := newPruner(p.another())
		w.at = p.at
		for nibble := range mine {
			if b.visited&(1<<nibble) == 0 {
				continue
			}
			w.scout.add(b.child(nibble), b.node.kid(nibble), groups[nibble], b.depth+1)
			w.scout.run()
			if err := w.pruneChild(&b, nibble, groups[nibble]); err != nil {
				return err
			}
		}
		return nil
	})
	return b, err
}

func (p *pruner) pruneChild(b *pruning, nibble int, changes []Change) (err error) {
	setNibble(&p.at, b.depth, nibble)
	b.kids[nibble], err = p.prune(b.child(nibble), b.node.kid(nibble), b.keys.under(nibble, b.depth), changes, b.depth+1)
	return err
}

func (p *pruner) pruneExtension(b *pruning, changes []Change) (err error) {
	stretch, it := b.parts()
	keys, end := b.keys, stretch.extend(&p.at, b.depth)
	for depth := b.depth; depth < end; depth++ {
		keys = keys.under(nibbleAt(&p.at, depth), depth)
	}
	for len(changes) > 0 && sharedNibbles(&changes[0].Key, &p.at) < end {
		changes = changes[1:]
	}
	through := 0
	for through < len(changes) && sharedNibbles(&changes[through].Key, &p.at) >= end {
		through++
	}
	b.visited = 1
	b.kids[0], err = p.prune(it, b.node.kid(0), keys, changes[:through], end)
	return err
}
