// Package standin stands in for a full state that nobody has.
//
// A trace tells which keys blocks accessed, but not the state around them. A
// State has real trie nodes on the paths of those keys, and for the siblings
// that their deletion exposes. Every other child of a branch is a seeded hash,
// present as often as in a trie of the chosen size. So proofs verify and have
// their true length, while time and memory depend on the trace's keys alone.
//
// For each block, Plan makes up the values that it writes, Witness proves it,
// and Apply moves the state on. The package shares no trie code with package
// proof, so that each checks the other.
package standin

import (
	"cmp"
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
)

// State is a stand-in state at one block, and a proof.Source for it. Its
// methods are safe for concurrent use, except Witness, Apply and Database.
type State struct {
	seed     seed
	root     common.Hash
	accounts *trie
	storage  map[common.Hash]*trie    // by the hash of the address
	chosen   map[common.Hash]*Account // likewise
	codes    map[common.Hash][]byte   // of the chosen accounts, by hash
	accesses int                      // of the whole trace

	// These are kept for their memory.
	hashing batch
	witness Witness

	mu sync.Mutex
	// nodes holds what was encoded on the way to the nodes served at this
	// root, because a proof asks for those next.
	nodes map[common.Hash][]byte
}

// Root returns the state root.
func (s *State) Root() common.Hash { return s.root }

// Named returns how many distinct keys the state's trace names, and how many
// accesses it makes to them.
func (s *State) Named() (keys, accesses int) {
	for _, storage := range s.storage {
		keys += len(storage.leaves)
	}
	return keys + len(s.accounts.leaves), s.accesses
}

// Node returns the node at a path, in nibbles, of the account trie or of the
// owner's storage trie.
func (s *State) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if node, ok := s.nodes[hash]; ok {
		return node, nil
	}
	if walk := s.walker(new(batch), owner); walk.trie != nil && len(path) < len(walk.path) {
		p := walk.top()
		var f fork
		for _, n := range path {
			walk.forkAt(&p, &f)
			p = walk.child(&p, &f, int(n&15))
		}
		copy(walk.path[:], path)
		walk.link(&p, true)
		walk.hash()
		for _, d := range walk.drafts {
			s.nodes[d.hash] = walk.node(&d)
		}
		if node, ok := s.nodes[hash]; ok {
			return node, nil
		}
	}
	return nil, fmt.Errorf("the stand-in state has no node %x at path %x of owner %x", hash, path, owner)
}

// Code returns a chosen account's code. A trace's comes with each block's Witness.
func (s *State) Code(hash common.Hash) ([]byte, error) {
	code, ok := s.codes[hash]
	if !ok {
		return nil, fmt.Errorf("the stand-in state has no code %x", hash)
	}
	return code, nil
}

// Header fails: a stand-in state belongs to no chain.
func (s *State) Header(hash common.Hash) (*types.Header, error) {
	return nil, fmt.Errorf("the stand-in state has no header %x", hash)
}

// rehash brings the root up to date.
func (s *State) rehash() {
	s.hashing.reset()
	walk := s.walker(&s.hashing, common.Hash{})
	top := walk.link(new(walk.top()), false)
	s.hashing.hash()
	s.root = cmp.Or(s.hashing.hashOf(top), types.EmptyRootHash)
}

// valueSeed returns the seed of a named key's value after so many writes.
func (s *State) valueSeed(key common.Hash, writes uint32) seed {
	return s.seed.of(key).derive(uint64(writes))
}
