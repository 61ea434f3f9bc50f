package statecache

import (
	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// Root returns the state root after the writes so far. After an error it can be
// called again, once the source has what it lacked.
func (b *Batch) Root() (common.Hash, error) {
	if err := b.hashStorages(b.unhashed); err != nil {
		return common.Hash{}, err
	}
	changes := make([]proof.Change, len(b.unhashed))
	leaves := make([]byte, 0, len(changes)*longestLeaf)
	for i, a := range b.unhashed {
		start := len(leaves)
		leaves = a.appendLeaf(leaves)
		changes[i] = proof.Change{Key: a.key, Value: leaves[start:]}
	}
	trie, err := b.trie.Update(changes, b.src)
	if err != nil {
		return common.Hash{}, err
	}
	for _, a := range b.unhashed {
		a.unhashed = false
	}
	b.trie, b.unhashed = trie, nil
	return trie.Hash(), nil
}

// hashStorages brings the storage roots of some accounts up to date.
func (b *Batch) hashStorages(accounts []*accountAccess) error {
	var owners []*accountAccess
	var slots []*slotAccess
	for _, a := range accounts {
		if a.hasUnhashedSlots() {
			owners, slots = append(owners, a), append(slots, a.slots.unhashed...)
		}
	}
	hashKeys(slots)
	changes := make([]proof.Change, len(slots))
	leaves := make([]byte, 0, len(slots)*(1+common.HashLength))
	for i, s := range slots {
		start := len(leaves)
		leaves = appendSlotLeaf(leaves, s.value)
		changes[i] = proof.Change{Key: s.key, Value: leaves[start:]}
	}
	edits := make([]proof.Edit, len(owners))
	for i, a := range owners {
		n := len(a.slots.unhashed)
		edits[i].Trie, edits[i].Changes, changes = a.slots.trie, changes[:n], changes[n:]
	}
	if err := proof.UpdateAll(edits, b.src); err != nil {
		return err
	}
	for _, s := range slots {
		s.unhashed = false
	}
	for i, a := range owners {
		a.slots.trie, a.slots.unhashed, a.storageRoot = edits[i].Trie, nil, edits[i].Trie.Hash()
	}
	return nil
}

// hashKeys gives slots their trie keys, as one batch. A miss has its key already.
func hashKeys(slots []*slotAccess) {
	hits, inputs := make([]*slotAccess, 0, len(slots)), make([][]byte, 0, len(slots))
	for _, s := range slots {
		if s.key == (common.Hash{}) {
			hits, inputs = append(hits, s), append(inputs, s.slot[:])
		}
	}
	keys := make([]common.Hash, len(hits))
	keccak.SumAll(keys, inputs)
	for i, s := range hits {
		s.key = keys[i]
	}
}
