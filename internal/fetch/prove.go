package fetch

import (
	"cmp"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// PathBytes is about the most that the proof of one key has.
const PathBytes = 8 << 10

// Proven is an account and some of its slots. Each path lists the trie nodes from
// a root to the key.
type Proven struct {
	Account *types.StateAccount // nil if there is none
	Path    [][]byte
	Slots   []ProvenSlot
}

// ProvenSlot is a slot of a Proven.
type ProvenSlot struct {
	Value common.Hash
	Path  [][]byte
}

// Prove reads an account and some of its slots from a source, under a state root.
// That is all it takes to verify a proof. A missing node is an error, never an absent
// key. Even then every slot is read that can be, so a source that records keeps those.
func Prove(root common.Hash, address common.Address, slots []common.Hash, source proof.Source) (_ *Proven, err error) {
	proven, key := &Proven{Slots: make([]ProvenSlot, len(slots))}, keccak.Sum(address[:])
	if proven.Path, err = lookUp(proof.NewTrie(common.Hash{}, root), source, key, &proven.Account); err != nil {
		return nil, fmt.Errorf("bad proof of the account: %w", err)
	}
	storage := proof.NewTrie(key, types.EmptyRootHash)
	if proven.Account != nil {
		storage = proof.NewTrie(key, proven.Account.Root)
	}
	for i, slot := range slots {
		var value []byte
		path, failure := lookUp(storage, source, keccak.Sum(slot[:]), &value)
		if proven.Slots[i] = (ProvenSlot{common.BytesToHash(value), path}); failure != nil {
			err = cmp.Or(err, fmt.Errorf("bad proof of slot %v: %w", slot, failure))
		}
	}
	if err != nil {
		return nil, err
	}
	return proven, nil
}

// lookUp decodes a key's value into value, which it leaves alone if the key is absent.
func lookUp[T any](trie proof.Trie, source proof.Source, key common.Hash, value *T) (path [][]byte, err error) {
	if path, err = trie.Prove(key, source); err != nil {
		return nil, err
	}
	encoded, err := trie.Get(key, source)
	if err != nil || encoded == nil {
		return path, err
	}
	return path, rlp.DecodeBytes(encoded, value)
}

// Index returns the nodes of a proof as a source.
func Index(nodes [][]byte) proof.Source { return (&proof.Witness{Nodes: nodes}).Index() }
