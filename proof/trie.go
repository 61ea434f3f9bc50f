package proof

import (
	"iter"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

// Trie is a part of a Merkle-Patricia trie whose keys are 32-byte hashes, as
// those of accounts and slots are. It is an immutable value that shares nodes
// with the tries it came from, and is safe for concurrent use.
//
// Methods that need a node which the trie does not hold ask a [Source] for it.
// A nil source holds nothing.
type Trie struct {
	owner    common.Hash
	rootItem [hashItemBytes]byte
	round    uint32 // the number of Retains so far
	root     *node  // nil if not held
	retained keySet
}

// NewTrie returns a trie that holds nothing but its root hash. The owner is
// passed on to sources.
func NewTrie(owner, root common.Hash) Trie {
	t := Trie{owner: owner}
	t.setHash(root)
	return t
}

func (t *Trie) setHash(hash common.Hash) {
	t.rootItem[0] = hashPrefix
	copy(t.rootItem[1:], hash[:])
}

// Hash returns the root hash.
func (t Trie) Hash() common.Hash { return common.Hash(t.rootItem[1:]) }

func (t Trie) isEmpty() bool { return t.Hash() == types.EmptyRootHash }

// Cleared returns a trie without any values that retains the same keys.
func (t Trie) Cleared() Trie {
	t.root = nil
	t.setHash(types.EmptyRootHash)
	return t
}

// Get returns the value of a key, or nil if the key is proven absent. The
// caller must not modify it.
func (t Trie) Get(key common.Hash, src Source) ([]byte, error) {
	return t.descend(key, src, nil)
}

// Prove returns the nodes that prove a key's value or its absence, root first,
// as eth_getProof lists them. The caller must not modify them.
func (t Trie) Prove(key common.Hash, src Source) ([][]byte, error) {
	var nodes [][]byte
	if _, err := t.descend(key, src, &nodes); err != nil {
		return nil, err
	}
	return nodes, nil
}

// descend follows a key down, and lists the nodes on the way if asked to.
func (t Trie) descend(key common.Hash, src Source, proof *[][]byte) ([]byte, error) {
	if t.isEmpty() {
		return nil, nil
	}
	l := loader{owner: t.owner, src: src}
	it, held, depth := item(t.rootItem[:]), t.root, 0
	for held != nil || !it.isEmpty() {
		if proof == nil && held != nil && held.branch {
			if kid := held.kid(nibbleAt(&key, depth)); kid != nil {
				held, depth = kid, depth+1
				continue
			}
		}
		enc, err := l.load(it, held, &key, depth)
		if err != nil {
			return nil, err
		}
		if proof != nil && (held != nil || !it.isEmbedded()) {
			*proof = append(*proof, enc)
		}
		f := fieldsOf(enc)
		if f.isBranch() {
			nibble := nibbleAt(&key, depth)
			it, held, depth = f.child(nibble), held.kid(nibble), depth+1
			continue
		}
		path := key
		if depth = f.segment.extend(&path, depth); path != key {
			return nil, nil
		}
		if f.segment.isLeaf() {
			return f.payload, nil
		}
		it, held = f.payload, held.kid(0)
	}
	return nil, nil
}

// Nodes yields the nodes that the trie holds, parents first. The caller must
// not modify them.
func (t Trie) Nodes() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		if t.root != nil {
			t.root.walk(yield)
		}
	}
}
