package proof

import (
	"bytes"
	"iter"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/hardware/cores"
	"github.com/shallownode/shallownode/internal/hardware/prefetch"
)

// keySet is an immutable set of keys that can be descended nibble by nibble,
// alongside a trie. A small set is a sorted list; one that has outgrown that is
// split by its next nibble. The zero keySet is empty.
type keySet struct {
	keys []common.Hash
	kids *[fanOut]*keySet
}

const longestKeyList = 16

func (s keySet) isEmpty() bool { return len(s.keys) == 0 && s.kids == nil }

// under returns the keys that have a nibble at depth. All keys of s must agree
// above that depth.
func (s keySet) under(nibble, depth int) keySet {
	if s.kids != nil {
		if kid := s.kids[nibble]; kid != nil {
			return *kid
		}
		return keySet{}
	}
	keys := s.keys
	for len(keys) > 0 && nibbleAt(&keys[0], depth) < nibble {
		keys = keys[1:]
	}
	n := 0
	for n < len(keys) && nibbleAt(&keys[n], depth) == nibble {
		n++
	}
	return keySet{keys: keys[:n]}
}

// prefetch asks for the list, or for the table of the parts.
func (s keySet) prefetch() {
	if s.kids != nil {
		prefetch.At(s.kids, fanOut*8)
	} else if len(s.keys) > 0 {
		prefetch.At(&s.keys[0], len(s.keys)*common.HashLength)
	}
}

// scout does for a set what a [scout] does for a trie.
func (s keySet) scout(changes []Change, depth int) {
	if s.kids == nil || len(changes) > keysPerJob {
		return
	}
	var trails [keysPerJob]keySet
	for i := range changes {
		trails[i] = s
	}
	for going := true; going; depth++ {
		going = false
		for i := range changes {
			if t := &trails[i]; t.kids != nil {
				*t, going = t.under(nibbleAt(&changes[i].Key, depth), depth), true
				t.prefetch()
			}
		}
	}
}

// member is the value of a change that adds its key to a set.
var member = []byte{1}

// appendKeyChanges lists changes to a set. Drops come last, so they count.
func appendKeyChanges(changes []Change, add, drop []common.Hash) []Change {
	changes = slices.Grow(changes, len(add)+len(drop))
	for _, key := range add {
		changes = append(changes, Change{key, member})
	}
	for _, key := range drop {
		changes = append(changes, Change{Key: key})
	}
	return changes
}

// changed returns the set at depth after a run of sorted changes, one a key.
func (s keySet) changed(changes []Change, depth int) keySet {
	if s.kids == nil {
		return newKeySet(changedList(s.keys, changes), depth)
	}
	kids := new(*s.kids)
	if len(changes) > keysPerJob {
		groups, _ := groupByNibble(changes, depth)
		_ = cores.Share(fanOut, func(mine iter.Seq[int]) error { // no job fails
			for nibble := range mine {
				s.scout(groups[nibble], depth)
				kids[nibble] = s.changedUnder(nibble, groups[nibble], depth)
			}
			return nil
		})
	} else {
		for nibble, group := range byNibble(changes, depth) {
			kids[nibble] = s.changedUnder(nibble, group, depth)
		}
	}
	if *kids == [fanOut]*keySet{} {
		return keySet{}
	}
	return keySet{kids: kids}
}

// changedUnder returns a part of a split set after its changes, or nil if it is empty.
func (s keySet) changedUnder(nibble int, changes []Change, depth int) *keySet {
	if len(changes) == 0 {
		return s.kids[nibble]
	}
	if kid := s.under(nibble, depth).changed(changes, depth+1); !kid.isEmpty() {
		return new(kid)
	}
	return nil
}

// newKeySet returns the set at depth of a sorted list, which it takes over.
func newKeySet(keys []common.Hash, depth int) keySet {
	if len(keys) <= longestKeyList {
		return keySet{keys: keys}
	}
	kids := new([fanOut]*keySet)
	for len(keys) > 0 {
		nibble := nibbleAt(&keys[0], depth)
		group := keySet{keys: keys}.under(nibble, depth).keys
		kids[nibble], keys = new(newKeySet(slices.Clone(group), depth+1)), keys[len(group):]
	}
	return keySet{kids: kids}
}

func changedList(keys []common.Hash, changes []Change) []common.Hash {
	most := len(keys)
	for i := range changes {
		most += len(changes[i].Value)
	}
	list := make([]common.Hash, 0, most)
	for i := range changes {
		c := &changes[i]
		for len(keys) > 0 && bytes.Compare(keys[0][:], c.Key[:]) < 0 {
			list, keys = append(list, keys[0]), keys[1:]
		}
		if len(keys) > 0 && keys[0] == c.Key {
			keys = keys[1:]
		}
		if c.Value != nil {
			list = append(list, c.Key)
		}
	}
	return append(list, keys...)
}
