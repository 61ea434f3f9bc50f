package proof

import (
	"bytes"
	"slices"

	"github.com/ethereum/go-ethereum/common"
)

// Change gives a key a value. An empty value deletes the key.
type Change struct {
	Key   common.Hash
	Value []byte
}

func (c *Change) key() *common.Hash { return &c.Key }

// Update returns the trie with the changes made and its root hash computed.
// Of several changes to one key the last counts.
//
// The changes are merged into the trie in one pass, so their order cannot make
// a branch collapse only to be split again. Beyond the proofs of the changed
// keys, the source is asked only for the one untouched child that a collapsing
// branch is left with.
//
// The new trie holds every node that Update made, until [Trie.Retain] prunes it.
func (t Trie) Update(changes []Change, src Source) (Trie, error) {
	if len(changes) == 0 {
		return t, nil
	}
	u := updater{loader: loader{owner: t.owner, src: src}, builder: builder{round: t.round, leaves: len(changes)}}
	var top subtree
	var err error
	if !t.isEmpty() {
		if top, err = u.open(link{item: t.rootItem[:], node: t.root, fresh: t.root != nil && t.root.round == t.round}, common.Hash{}, 0); err != nil {
			return Trie{}, err
		}
	}
	if top, err = u.merge(top, inKeyOrder(changes)); err != nil {
		return Trie{}, err
	}
	if top.isEmpty() {
		return t.Cleared(), nil
	}
	next := t
	// A root spans whole keys, so it is never short enough to be embedded.
	root := u.encode(&top, 0)
	next.root = root.node
	u.appendLink(next.rootItem[:0], &root)
	u.hashLevels()
	return next, nil
}

// inKeyOrder returns the last change to each key, sorted.
func inKeyOrder(changes []Change) []Change {
	order := make([]int, len(changes))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		if c := bytes.Compare(changes[a].Key[:], changes[b].Key[:]); c != 0 {
			return c
		}
		return b - a
	})
	sorted := make([]Change, 0, len(changes))
	for _, i := range order {
		if len(sorted) == 0 || sorted[len(sorted)-1].Key != changes[i].Key {
			sorted = append(sorted, changes[i])
		}
	}
	return sorted
}

// subtree is a leaf or a branch together with its whole path from the root. It
// has no leaf or extension node yet: those depend on the depth of the branch
// that it ends up under, so splitting and collapsing only pass subtrees around.
// The zero subtree is empty.
type subtree struct {
	path   common.Hash
	depth  int    // of the branch, or keyNibbles for a leaf
	value  []byte // of a leaf
	branch link
}

func (s *subtree) isEmpty() bool { return s.value == nil && s.branch.isEmpty() }

type updater struct {
	loader
	builder
}

// open returns the subtree that a link at a path leads to.
func (u *updater) open(l link, path common.Hash, depth int) (subtree, error) {
	if l.isEmpty() {
		return subtree{}, nil
	}
	enc, err := u.load(l.item, l.node, &path, depth)
	if err != nil {
		return subtree{}, err
	}
	f := fieldsOf(enc)
	if f.isBranch() {
		l.enc = enc
		return subtree{path: path, depth: depth, branch: l}, nil
	}
	depth = f.segment.extend(&path, depth)
	if f.segment.isLeaf() {
		return subtree{path: path, depth: depth, value: f.payload}, nil
	}
	return subtree{path: path, depth: depth, branch: u.linkFrom(l.node, 0, f.payload)}, nil
}

// linkFrom returns the link to a child of a node, which need not be held.
func (u *updater) linkFrom(parent *node, nibble int, it item) link {
	return link{item: it, node: parent.kid(nibble), fresh: parent.hasFresh(nibble, u.round)}
}

// merge applies a non-empty run of sorted changes to a subtree.
func (u *updater) merge(old subtree, changes []Change) (subtree, error) {
	path := changes[0].Key
	depth := sharedNibbles(&path, &changes[len(changes)-1].Key)
	if !old.isEmpty() {
		depth = min(depth, sharedNibbles(&path, &old.path), old.depth)
	}
	if depth == keyNibbles {
		if len(changes[0].Value) == 0 {
			return subtree{}, nil
		}
		return subtree{path: path, depth: depth, value: changes[0].Value}, nil
	}

	// The keys part at depth: in the old branch, or in a new one above it.
	// Each child is in one of these, in links as long as it is untouched.
	var links [fanOut]link
	var subs [fanOut]subtree
	var err error
	switch {
	case old.isEmpty():
	case depth < old.depth:
		subs[nibbleAt(&old.path, depth)] = old
	default:
		if err = u.children(&links, &old); err != nil {
			return subtree{}, err
		}
	}
	if u.shouldSplit(len(changes)) {
		return u.mergeHalves(links, subs, changes, depth)
	}
	if err = u.mergeChildren(&links, &subs, changes, depth); err != nil {
		return subtree{}, err
	}
	return u.join(&links, &subs, path, depth)
}

// mergeChildren applies changes to the children of a branch at depth.
func (u *updater) mergeChildren(links *[fanOut]link, subs *[fanOut]subtree, changes []Change, depth int) (err error) {
	for len(changes) > 0 {
		nibble, group, rest := cutAtNibble(changes, (*Change).key, depth)
		changes = rest
		if !links[nibble].isEmpty() {
			if subs[nibble], err = u.open(links[nibble], group[0].Key, depth+1); err != nil {
				return err
			}
			links[nibble] = link{}
		}
		if subs[nibble], err = u.merge(subs[nibble], group); err != nil {
			return err
		}
	}
	return nil
}

// mergeHalves ends a merge on two goroutines. It takes the children by value so
// that they move to the heap only here.
func (u *updater) mergeHalves(links [fanOut]link, subs [fanOut]subtree, changes []Change, depth int) (subtree, error) {
	half := func(changes []Change) func() error {
		h := &updater{u.sibling(), builder{round: u.round, leaves: len(changes)}}
		return func() error {
			defer h.hashLevels()
			return h.mergeChildren(&links, &subs, changes, depth)
		}
	}
	lower, upper := halve(changes, (*Change).key, depth)
	if err := both(half(lower), half(upper)); err != nil {
		return subtree{}, err
	}
	u.leaves = fanOut
	return u.join(&links, &subs, changes[0].Key, depth)
}

// children lists the children of a subtree's branch.
func (u *updater) children(links *[fanOut]link, s *subtree) (err error) {
	enc := s.branch.enc
	if enc == nil {
		if enc, err = u.load(s.branch.item, s.branch.node, &s.path, s.depth); err != nil {
			return err
		}
	}
	f := fieldsOf(enc)
	if !f.isBranch() {
		return &WitnessError{Damage: errExtensionChild}
	}
	items := f.payload
	for nibble := range links {
		n := itemLength(items[0])
		if n > 1 {
			links[nibble] = u.linkFrom(s.branch.node, nibble, items[:n])
		}
		items = items[n:]
	}
	return nil
}

// join makes one subtree of the children that are left at a path.
func (u *updater) join(links *[fanOut]link, subs *[fanOut]subtree, path common.Hash, depth int) (subtree, error) {
	count, last := 0, 0
	for nibble := range fanOut {
		if !links[nibble].isEmpty() || !subs[nibble].isEmpty() {
			count, last = count+1, nibble
		}
	}
	switch {
	case count > 1:
		for nibble := range subs {
			if !subs[nibble].isEmpty() {
				links[nibble] = u.encode(&subs[nibble], depth+1)
			}
		}
		return subtree{path: path, depth: depth, branch: u.encodeBranch(links)}, nil
	case links[last].isEmpty():
		return subs[last], nil
	default:
		// The one untouched child moves up, and its kind decides how.
		setNibble(&path, depth, last)
		return u.open(links[last], path, depth+1)
	}
}
