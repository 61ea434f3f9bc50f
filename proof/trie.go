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
//
// A trie retains a set of keys, and after [Trie.Retain] it holds exactly the
// nodes of their proofs. Of every other subtree it knows only the hash, which is
// in the parent's encoding:
//
//	      root              ● held
//	    ╱   │   ╲           ○ known by its hash
//	   ●    ○    ●
//	 ╱ │       ╱ │ ╲
//	●  ○      ○  ○  ●       two keys are retained
type Trie struct {
	owner    common.Hash
	rootItem [hashItemBytes]byte
	root     *node // nil if not held
	loose    bool  // the root is: see [node]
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
	t.root, t.loose = nil, false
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
func (t *Trie) descend(key common.Hash, src Source, proof *[][]byte) (value []byte, err error) {
	if t.isEmpty() {
		return nil, nil
	}
	l := newLoader(src)
	l.owner = t.owner
	var v view
	held, embedded := t.root, false
	if held != nil {
		v = held.view()
	} else {
		v, err = l.loadHashed((*common.Hash)(t.rootItem[1:]), &key, 0)
	}
	for depth := 0; err == nil; {
		if proof != nil && !embedded {
			*proof = append(*proof, v.enc)
		}
		var it item
		if v.isBranch() {
			nibble := nibbleAt(&key, depth)
			if v.children&(1<<nibble) == 0 {
				return nil, nil
			}
			it, held, depth = v.child(nibble), held.kid(nibble), depth+1
		} else {
			path := key
			stretch, rest := v.parts()
			if depth = stretch.extend(&path, depth); path != key {
				return nil, nil
			}
			if v.leaf {
				return rest, nil
			}
			it, held = rest, held.kid(0)
		}
		if held != nil {
			held.prefetch()
		}
		embedded = len(it) != hashItemBytes
		v, err = l.load(it, held, &key, depth)
	}
	return nil, err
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
