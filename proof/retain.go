package proof

import (
	"bytes"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Retain changes the set of keys that the trie retains, and returns a trie that
// holds exactly the union of their proofs, proofs of absence included. A key in
// both lists is dropped. The cost depends on these lists and on the changes
// since the last Retain, not on the size of the set.
//
// Nodes from the source are copied, so the trie keeps no witness alive.
func (t Trie) Retain(add, drop []common.Hash, src Source) (Trie, error) {
	edits := sortedEdits(add, drop)
	next := t
	if len(edits) > 0 {
		next.retained = t.retained.edited(edits, 0)
	}
	if t.isEmpty() {
		return next, nil
	}
	p := pruner{loader: loader{owner: t.owner, src: src}}
	var err error
	if next.root, err = p.settle(t.rootItem[:], t.root, next.retained, edits, 0); err != nil {
		return Trie{}, err
	}
	return next, nil
}

func sortedEdits(add, drop []common.Hash) []keyEdit {
	edits := make([]keyEdit, 0, len(add)+len(drop))
	for _, key := range add {
		edits = append(edits, keyEdit{hash: key})
	}
	for _, key := range drop {
		edits = append(edits, keyEdit{hash: key, drop: true})
	}
	// Drops sort first, so they are what compacting keeps.
	slices.SortFunc(edits, func(a, b keyEdit) int {
		if c := bytes.Compare(a.hash[:], b.hash[:]); c != 0 || a.drop == b.drop {
			return c
		}
		if a.drop {
			return -1
		}
		return 1
	})
	return slices.CompactFunc(edits, func(a, b keyEdit) bool { return a.hash == b.hash })
}

type pruner struct {
	loader
	at common.Hash // the path to the node in hand
}

// settle returns what to hold of the node at depth, given the retained keys and
// the edits that lie under it. A node that is not loose stands where it stood
// at the last Retain, so without edits under it there is nothing to do.
func (p *pruner) settle(it item, n *node, keys keySet, edits []keyEdit, depth int) (*node, error) {
	if keys.isEmpty() || it.isEmpty() || it.isEmbedded() {
		return nil, nil
	}
	if n != nil && !n.loose && len(edits) == 0 {
		return n, nil
	}
	enc, err := p.load(it, n, &p.at, depth)
	if err != nil {
		return nil, err
	}
	var kids [fanOut]*node
	switch f := fieldsOf(enc); {
	case f.isBranch():
		err = p.settleBranch(&kids, f, n, keys, edits, depth)
	case !f.segment.isLeaf():
		kids[0], err = p.settleExtension(f, n, keys, edits, depth)
	}
	if err != nil {
		return nil, err
	}
	if n == nil {
		return newNode(bytes.Clone(enc), kids[:]), nil
	}
	for nibble, kid := range kids {
		if n.loose || kid != n.kid(nibble) {
			return newNode(enc, kids[:]), nil
		}
	}
	return n, nil
}

func (p *pruner) settleBranch(kids *[fanOut]*node, f fields, n *node, keys keySet, edits []keyEdit, depth int) (err error) {
	for nibble := range kids {
		var group []keyEdit
		if len(edits) > 0 && nibbleAt(&edits[0].hash, depth) == nibble {
			_, group, edits = cutAtNibble(edits, (*keyEdit).key, depth)
		}
		kid := n.kid(nibble)
		kids[nibble] = kid
		// Only a loose node has loose children.
		if len(group) == 0 && (kid == nil || !n.loose || !kid.loose) {
			continue
		}
		setNibble(&p.at, depth, nibble)
		if kids[nibble], err = p.settle(f.child(nibble), kid, keys.under(nibble, depth), group, depth+1); err != nil {
			return err
		}
	}
	return nil
}

func (p *pruner) settleExtension(f fields, n *node, keys keySet, edits []keyEdit, depth int) (*node, error) {
	end := f.segment.extend(&p.at, depth)
	for ; depth < end; depth++ {
		keys = keys.under(nibbleAt(&p.at, depth), depth)
	}
	for len(edits) > 0 && sharedNibbles(&edits[0].hash, &p.at) < end {
		edits = edits[1:]
	}
	through := 0
	for through < len(edits) && sharedNibbles(&edits[through].hash, &p.at) >= end {
		through++
	}
	return p.settle(f.payload, n.kid(0), keys, edits[:through], end)
}
