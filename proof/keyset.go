package proof

import (
	"bytes"
	"slices"

	"github.com/ethereum/go-ethereum/common"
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
	for keys := s.keys; len(keys) > 0; {
		at, group, rest := cutAtNibble(keys, itself, depth)
		if at == nibble {
			return keySet{keys: group}
		}
		keys = rest
	}
	return keySet{}
}

func itself(key *common.Hash) *common.Hash { return key }

// keyEdit adds a key to a set, or drops it.
type keyEdit struct {
	hash common.Hash
	drop bool
}

func (e *keyEdit) key() *common.Hash { return &e.hash }

// edited returns the set at depth after a run of sorted edits, one a key.
func (s keySet) edited(edits []keyEdit, depth int) keySet {
	if s.kids == nil {
		return newKeySet(editedList(s.keys, edits), depth)
	}
	kids := *s.kids
	for len(edits) > 0 {
		nibble, group, rest := cutAtNibble(edits, (*keyEdit).key, depth)
		edits = rest
		kids[nibble] = nil
		if kid := s.under(nibble, depth).edited(group, depth+1); !kid.isEmpty() {
			kids[nibble] = &kid
		}
	}
	if kids == [fanOut]*keySet{} {
		return keySet{}
	}
	return keySet{kids: &kids}
}

// newKeySet returns the set at depth of a sorted list, which it takes over.
func newKeySet(keys []common.Hash, depth int) keySet {
	if len(keys) <= longestKeyList {
		return keySet{keys: keys}
	}
	kids := new([fanOut]*keySet)
	for len(keys) > 0 {
		nibble, group, rest := cutAtNibble(keys, itself, depth)
		keys = rest
		kids[nibble] = new(newKeySet(slices.Clone(group), depth+1))
	}
	return keySet{kids: kids}
}

func editedList(keys []common.Hash, edits []keyEdit) []common.Hash {
	list := make([]common.Hash, 0, len(keys)+len(edits))
	for _, edit := range edits {
		for len(keys) > 0 && bytes.Compare(keys[0][:], edit.hash[:]) < 0 {
			list, keys = append(list, keys[0]), keys[1:]
		}
		if len(keys) > 0 && keys[0] == edit.hash {
			keys = keys[1:]
		}
		if !edit.drop {
			list = append(list, edit.hash)
		}
	}
	return append(list, keys...)
}
