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
	next.round++
	if len(edits) > 0 {
		next.retained = t.retained.edited(edits, 0)
	}
	if t.isEmpty() {
		return next, nil
	}
	p := pruner{loader: loader{owner: t.owner, src: src}, round: t.round}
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
	round uint32
	at    common.Hash // the path to the node in hand
}

// settle returns what to hold of the node at depth, given the retained keys and
// the edits that lie under it. The item matters only if the node is not held.
func (p *pruner) settle(it item, n *node, keys keySet, edits []keyEdit, depth int) (*node, error) {
	if keys.isEmpty() || n == nil && (it.isEmpty() || it.isEmbedded()) {
		return nil, nil
	}
	// A node of an earlier round stands where it stood at the last Retain.
	if n != nil && n.round != p.round && len(edits) == 0 {
		return n, nil
	}
	enc, err := p.load(it, n, &p.at, depth)
	if err != nil {
		return nil, err
	}
	var room [fanOut]*node
	var kids []*node
	if n != nil && n.branch || fieldsOf(enc).isBranch() {
		if kids = room[:]; p.shouldSplit(len(edits)) {
			room, err = p.settleHalves(enc, n, keys, edits, depth)
		} else {
			err = p.settleChildren(kids, 0, enc, n, keys, edits, depth)
		}
	} else if f := fieldsOf(enc); !f.segment.isLeaf() {
		kids = room[:1]
		kids[0], err = p.settleExtension(f, n, keys, edits, depth)
	}
	if err != nil {
		return nil, err
	}
	if n == nil {
		return newNode(bytes.Clone(enc), kids, p.round), nil
	}
	for nibble, kid := range kids {
		if kid != n.kid(nibble) {
			return newNode(enc, kids, p.round), nil
		}
	}
	return n, nil
}

func (p *pruner) settleHalves(enc []byte, n *node, keys keySet, edits []keyEdit, depth int) (kids [fanOut]*node, err error) {
	half := func(first int, edits []keyEdit) func() error {
		h := &pruner{p.sibling(), p.round, p.at}
		return func() error { return h.settleChildren(kids[:first+fanOut/2], first, enc, n, keys, edits, depth) }
	}
	lower, upper := halve(edits, (*keyEdit).key, depth)
	err = both(half(0, lower), half(fanOut/2, upper))
	return kids, err
}

// settleChildren fills in the children of a branch from a first nibble on.
func (p *pruner) settleChildren(kids []*node, first int, enc []byte, n *node, keys keySet, edits []keyEdit, depth int) (err error) {
	for nibble := first; nibble < len(kids); nibble++ {
		var group []keyEdit
		if len(edits) > 0 && nibbleAt(&edits[0].hash, depth) == nibble {
			_, group, edits = cutAtNibble(edits, (*keyEdit).key, depth)
		}
		kid := n.kid(nibble)
		kids[nibble] = kid
		if len(group) == 0 && !n.hasFresh(nibble, p.round) {
			continue
		}
		var it item
		if kid == nil {
			it = fieldsOf(enc).child(nibble)
		}
		setNibble(&p.at, depth, nibble)
		if kids[nibble], err = p.settle(it, kid, keys.under(nibble, depth), group, depth+1); err != nil {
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
