package proof

import (
	"errors"
	"iter"
	"math/bits"
	"sync"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/hardware/cores"
)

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
	edits := []Edit{{Trie: t, Changes: changes}}
	if err := UpdateAll(edits, src); err != nil {
		return Trie{}, err
	}
	return edits[0].Trie, nil
}

// UpdateAll is [Trie.Update] for many tries. They share the cores, and their
// nodes are hashed in common batches.
func UpdateAll(edits []Edit, src Source) error {
	jobs, src := cutIntoJobs(edits, func(e *Edit) int { return len(e.Changes) }), forSharing(src)
	return cores.Share(len(jobs), func(mine iter.Seq[int]) error {
		u := newUpdater(newLoader(src))
		for i := range mine {
			if err := u.updateAll(jobs[i]); err != nil {
				return err
			}
			u.fillIfDue()
		}
		u.finish()
		return nil
	})
}

// updater is one core's part in an update.
type updater struct {
	loader
	builder
	scout  scout
	sorted []Change // scratch
	forks  []*fork  // scratch, by level of the recursion
	level  int
}

var updaters = sync.Pool{New: func() any { return new(updater) }}

func newUpdater(l loader) *updater {
	u := updaters.Get().(*updater)
	u.loader, u.scout.nodes, u.scout.copying = l, l.nodes, true
	return u
}

// finish fills the last gaps, and leaves the scratch memory to the next update.
func (u *updater) finish() {
	u.fill()
	u.loader, u.scout = loader{}, scout{}
	clear(u.sorted[:cap(u.sorted)])
	for _, f := range u.forks {
		*f = fork{}
	}
	updaters.Put(u)
}

func (u *updater) updateAll(edits []Edit) error {
	for i := range edits {
		t := &edits[i].Trie
		u.scout.add(t.rootItem[:], t.root, edits[i].Changes, 0)
	}
	u.scout.run()
	for i := range edits {
		if err := u.update(&edits[i].Trie, edits[i].Changes); err != nil {
			return err
		}
	}
	return nil
}

// update changes a trie in place. Its hash is one of the gaps.
func (u *updater) update(t *Trie, changes []Change) error {
	if len(changes) == 0 {
		return nil
	}
	u.owner = t.owner
	var top subtree
	var root link
	if !t.isEmpty() {
		root = link{item: t.rootItem[:], node: t.root, loose: t.loose}
	}
	if err := u.open(&top, root, &common.Hash{}, 0); err != nil {
		return err
	}
	u.sorted = appendInKeyOrder(u.sorted[:0], changes)
	if err := u.merge(&top, u.sorted); err != nil {
		return err
	}
	if top.isEmpty() {
		*t = t.Cleared()
		return nil
	}
	// A root spans whole keys, so it is never short enough to be embedded.
	root = u.encode(&top, 0, root.isNeeded())
	t.root, t.loose = root.node, root.loose
	u.appendLink(t.rootItem[:0], &root)
	return nil
}

// subtree is a leaf or a branch together with its whole path from the root. It
// has no leaf or extension node yet: those depend on the depth of the branch
// that it ends up under, so splitting and collapsing only pass subtrees around.
// The zero subtree is empty.
type subtree struct {
	path   common.Hash
	depth  int    // of the branch, or keyNibbles for a leaf
	value  []byte // of a leaf
	link   link   // to a branch
	branch view   // if it has been loaded
}

func (s *subtree) isEmpty() bool { return s.value == nil && s.link.isEmpty() }

// fork is a branch in the making, at a depth where keys part.
type fork struct {
	depth    int
	link     link   // to the branch that was there, if any
	old      view   // that branch, or noChildren
	touched  uint16 // the nibbles at which children stands in for old
	children [fanOut]subtree
}

// linkTo returns the link to a child of the old branch.
func (f *fork) linkTo(nibble int) link {
	if f.old.children&(1<<nibble) == 0 {
		return link{}
	}
	return linkFrom(f.link.node, nibble, f.old.child(nibble))
}

// open sets s to the subtree that a link at a path leads to.
func (u *updater) open(s *subtree, l link, path *common.Hash, depth int) error {
	*s = subtree{}
	if l.isEmpty() {
		return nil
	}
	v, err := u.load(l.item, l.node, path, depth)
	if err != nil {
		return err
	}
	if s.path = *path; v.isBranch() {
		s.depth, s.link, s.branch = depth, l, v
		return nil
	}
	stretch, rest := v.parts()
	if s.depth = stretch.extend(&s.path, depth); v.leaf {
		s.value = rest
	} else {
		s.link = linkFrom(l.node, 0, rest)
	}
	return nil
}

// merge applies a non-empty run of sorted changes to a subtree.
func (u *updater) merge(s *subtree, changes []Change) error {
	path := &changes[0].Key
	depth := sharedNibbles(path, &changes[len(changes)-1].Key)
	if !s.isEmpty() {
		depth = min(depth, sharedNibbles(path, &s.path), s.depth)
	}
	if depth == keyNibbles {
		if *s = (subtree{}); len(changes[0].Value) > 0 {
			s.path, s.depth, s.value = *path, depth, changes[0].Value
		}
		return nil
	}

	if u.level == len(u.forks) {
		u.forks = append(u.forks, new(fork))
	}
	f := u.forks[u.level]
	if err := u.beginFork(f, s, depth); err != nil {
		return err
	}
	u.level++
	err := u.mergeChildren(f, changes)
	u.level--
	if err != nil {
		return err
	}
	return u.join(s, f, path)
}

var errExtensionChild = errors.New("an extension leads to a node that is no branch")

// beginFork starts a fork that is either a subtree's own branch, or above it.
func (u *updater) beginFork(f *fork, s *subtree, depth int) (err error) {
	f.depth, f.link, f.old, f.touched = depth, link{}, noChildren, 0
	switch {
	case s.isEmpty():
	case depth < s.depth:
		nibble := nibbleAt(&s.path, depth)
		f.children[nibble], f.touched = *s, 1<<nibble
	case s.branch.isBranch():
		f.link, f.old = s.link, s.branch
	default:
		f.link = s.link
		if f.old, err = u.load(s.link.item, s.link.node, &s.path, depth); err == nil && !f.old.isBranch() {
			err = &WitnessError{Damage: errExtensionChild}
		}
	}
	return err
}

func (u *updater) mergeChildren(f *fork, changes []Change) error {
	if len(changes) > keysPerJob {
		return u.shareChildren(f, changes)
	}
	for nibble, group := range byNibble(changes, f.depth) {
		if err := u.mergeChild(f, nibble, group); err != nil {
			return err
		}
		f.touched |= 1 << nibble
	}
	return nil
}

// shareChildren makes a job of each child.
func (u *updater) shareChildren(f *fork, changes []Change) error {
	groups, nibbles := groupByNibble(changes, f.depth)
	err := cores.Share(fanOut, func(mine iter.Seq[int]) error {
		w := newUpdater(u.another())
		for nibble := range mine {
			group := groups[nibble]
			if len(group) == 0 {
				continue
			}
			l := f.linkTo(nibble)
			w.scout.add(l.item, l.node, group, f.depth+1)
			w.scout.run()
			if err := w.mergeChild(f, nibble, group); err != nil {
				return err
			}
			w.fillIfDue()
		}
		w.finish()
		return nil
	})
	f.touched |= nibbles
	return err
}

func (u *updater) mergeChild(f *fork, nibble int, changes []Change) error {
	s := &f.children[nibble]
	if f.touched&(1<<nibble) == 0 {
		if err := u.open(s, f.linkTo(nibble), &changes[0].Key, f.depth+1); err != nil {
			return err
		}
	}
	return u.merge(s, changes)
}

// join sets s to what is left of a fork on a path.
func (u *updater) join(s *subtree, f *fork, path *common.Hash) error {
	kept, made := f.old.children&^f.touched, uint16(0)
	for nibble := range nibblesOf(f.touched) {
		if !f.children[nibble].isEmpty() {
			made |= 1 << nibble
		}
	}
	switch only := bits.TrailingZeros16(kept | made); {
	case bits.OnesCount16(kept|made) > 1:
		*s = subtree{path: *path, depth: f.depth, link: u.encodeBranch(f, kept|made)}
	case kept != 0:
		// The one untouched child moves up, and its kind decides how.
		sibling := *path
		setNibble(&sibling, f.depth, only)
		return u.open(s, f.linkTo(only), &sibling, f.depth+1)
	case made != 0:
		*s = f.children[only]
	default:
		*s = subtree{}
	}
	return nil
}
