package persistent

import (
	"fmt"
	"slices"
	"strings"
)

// Structure names a way of keeping a cache's entries in order. The empty name
// stands for the default, which is the fastest.
type Structure string

const (
	// Copy is a hash map and a doubly linked list, copied whole for each batch.
	// It is the baseline that the others improve on.
	Copy Structure = "copy"

	// RBTree is a hash trie from key to sequence number, and a red-black tree
	// from sequence number to entry.
	RBTree Structure = "rbtree"

	// OrderTree is a hash trie from key to entry, and a complete tree whose
	// leaves are the entries' positions, oldest leftmost.
	OrderTree Structure = "ordertree"

	// OrderLog is a hash trie from key to entry, and a shared log of touches
	// that eviction reads only when it must. It is the default.
	OrderLog Structure = "orderlog"
)

// Structures returns every structure, the default last.
func Structures() []Structure {
	return []Structure{Copy, RBTree, OrderTree, OrderLog}
}

// ParseStructure returns the structure of that name, or the default if the name
// is empty.
func ParseStructure(name string) (Structure, error) {
	if name == "" {
		return OrderLog, nil
	}
	if slices.Contains(Structures(), Structure(name)) {
		return Structure(name), nil
	}
	var names []string
	for _, s := range Structures() {
		names = append(names, string(s))
	}
	return "", fmt.Errorf("unknown structure %q: choose from %s", name, strings.Join(names, ", "))
}

// A store is a map that keeps its keys in order of age. It knows no policy.
//
// A store is written by one batch and then only read: len, peek, each and fork
// must not write to it.
type store[K comparable, V any] interface {
	len() int
	peek(key K) (V, bool)
	// each yields the entries, oldest first.
	each(yield func(K, V) bool)
	// fork returns a store with the same entries, which the caller may change.
	fork() store[K, V]

	// get and put make the key the newest.
	get(key K) (V, bool)
	put(key K, value V)
	replace(key K, value V) bool
	delete(key K) bool
	// oldest and removeOldest need a store that is not empty.
	oldest() V
	removeOldest() (K, V)
}

func newStore[K comparable, V any](s Structure) store[K, V] {
	s, err := ParseStructure(string(s))
	if err != nil {
		panic("persistent: " + err.Error())
	}
	switch s {
	case Copy:
		return newCopyList[K, V]()
	case RBTree:
		return new(rbTree[K, V])
	case OrderTree:
		return new(orderTree[K, V])
	default:
		return new(orderLog[K, V])
	}
}
