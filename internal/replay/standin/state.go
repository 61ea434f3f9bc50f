// Package standin stands in for a full state that nobody has.
//
// A trace tells which keys blocks accessed, but not the state around them. A
// State has real trie nodes on the paths of those keys, and for the siblings
// that their deletion exposes. Every other child of a branch is a seeded hash,
// present as often as in a trie of the chosen size. So proofs verify and have
// their true length, while time and memory depend on the trace's keys alone.
package standin

import (
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"
)

// State is a stand-in state at one block, and a proof.Source for it. Its
// methods are safe for concurrent use, except Apply.
type State struct {
	seed     seed
	root     common.Hash
	accounts *trie
	storage  map[common.Hash]*trie       // by the hash of the address
	chosen   map[common.Hash]*Account    // likewise
	codes    map[common.Hash]code        // by hash
	codeFor  map[common.Hash]common.Hash // from the hash of a trace's code to that of its stand-in

	mu sync.Mutex
	// nodes holds what was encoded on the way to the nodes served at this
	// root, because a proof asks for those next.
	nodes map[common.Hash][]byte
}

// code is either given, or made of a seed when it is needed.
type code struct {
	given []byte
	seed  seed
	size  int
}

func (c code) bytes() []byte {
	if c.given != nil {
		return c.given
	}
	b := make([]byte, c.size)
	c.seed.fill(b)
	return b
}

// Root returns the state root.
func (s *State) Root() common.Hash { return s.root }

// Node returns the node at a path, in nibbles, of the account trie or of the
// owner's storage trie.
func (s *State) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if node, ok := s.nodes[hash]; ok {
		return node, nil
	}
	e := s.encoder(owner)
	if e.trie != nil && len(path) < len(e.path) {
		p := e.top()
		for _, n := range path {
			p = e.children(p)[n&15]
		}
		copy(e.path[:], path)
		e.keep = s.nodes
		if !p.sealed && e.hash(p) == hash {
			if node, ok := s.nodes[hash]; ok {
				return node, nil
			}
			return e.node(p), nil
		}
	}
	return nil, fmt.Errorf("the stand-in state has no node %x at path %x of owner %x", hash, path, owner)
}

// Code returns the code with the given hash.
func (s *State) Code(hash common.Hash) ([]byte, error) {
	c, ok := s.codes[hash]
	if !ok {
		return nil, fmt.Errorf("the stand-in state has no code %x", hash)
	}
	return c.bytes(), nil
}

// Header fails: a stand-in state belongs to no chain.
func (s *State) Header(hash common.Hash) (*types.Header, error) {
	return nil, fmt.Errorf("the stand-in state has no header %x", hash)
}

func (s *State) encoder(owner common.Hash) *encoder {
	if owner == (common.Hash{}) {
		return &encoder{trie: s.accounts, values: accountValues{s}}
	}
	return &encoder{trie: s.storage[owner], values: slotValues{s}}
}

// valueSeed returns the seed of a named key's value after so many writes.
func (s *State) valueSeed(key common.Hash, writes uint32) seed {
	return s.seed.of(key).derive(uint64(writes))
}

type accountValues struct{ *State }

func (v accountValues) named(l *leaf) []byte {
	root := types.EmptyRootHash
	if v.storage[l.key] != nil {
		root = v.encoder(l.key).rootHash()
	}
	if chosen := v.chosen[l.key]; chosen != nil && l.writes == 0 {
		return encodeAccount(chosen.Nonce, &chosen.Balance, root, chosen.codeHash())
	}
	return encodeAccount(uint64(l.writes), v.valueSeed(l.key, l.writes).balance(), root, types.EmptyCodeHash)
}

func (accountValues) crowded(s seed) []byte {
	return encodeAccount(1, s.balance(), types.EmptyRootHash, types.EmptyCodeHash)
}

func encodeAccount(nonce uint64, balance *uint256.Int, root, codeHash common.Hash) []byte {
	// An account always encodes.
	encoded, _ := rlp.EncodeToBytes(&types.StateAccount{Nonce: nonce, Balance: balance, Root: root, CodeHash: codeHash[:]})
	return encoded
}

type slotValues struct{ *State }

func (v slotValues) named(l *leaf) []byte {
	return v.crowded(v.valueSeed(l.key, l.writes))
}

func (slotValues) crowded(s seed) []byte {
	value := s.slotValue()
	return append([]byte{0x80 + slotBytes}, value[len(value)-slotBytes:]...)
}
