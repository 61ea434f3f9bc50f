package fork

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// change has edit write to the state at a root. It returns the new root, and the trie nodes
// and code that this has made. onMiss is as in fetch.NewReader.
//
// A cache would not do for that. It keeps the proofs of what was accessed, and an insertion
// also makes a node beside those: the neighbour's leaf, with a shorter path.
func (s *State) change(root common.Hash, onMiss func(fetch.Miss) error, edit func(execution.Store) error) (common.Hash, *proof.Witness, error) {
	read := proof.NewRecorder(s.db) // each node is read for both states, and for the new trie
	c := &changes{Reader: fetch.NewReader(uncached(root).Begin(read), onMiss), before: uncached(root).Begin(read), read: read, wiped: make(map[common.Address]bool)}
	if err := edit(c); err != nil {
		return common.Hash{}, nil, err
	}
	next, err := c.Root()
	if err != nil {
		return common.Hash{}, nil, err
	}
	var addresses []common.Address
	slots := make(map[common.Address][]common.Hash)
	for _, key := range c.Keys() {
		if key.IsSlot {
			slots[key.Address] = append(slots[key.Address], key.Slot)
		} else {
			addresses = append(addresses, key.Address)
		}
	}
	var accounts []proof.Change
	for _, address := range addresses {
		leaf, err := c.remakeAccount(address, slots[address])
		if err != nil {
			return common.Hash{}, nil, err
		}
		accounts = append(accounts, proof.Change{Key: keccak.Sum(address[:]), Value: leaf})
	}
	return next, &c.made, c.remake(proof.NewTrie(common.Hash{}, root), accounts, next)
}

// changes is an execution.Store that can tell afterwards what was made in it.
type changes struct {
	*fetch.Reader
	before *statecache.Batch
	read   proof.Source
	wiped  map[common.Address]bool
	made   proof.Witness
}

func (c *changes) WipeStorage(address common.Address) error {
	c.wiped[address] = true
	return c.Reader.WipeStorage(address)
}

// remakeAccount notes an account's new code and storage nodes, and returns its leaf, or
// nil if it does not exist. The slots are those that were accessed.
func (c *changes) remakeAccount(address common.Address, slots []common.Hash) ([]byte, error) {
	now, err := c.Account(address)
	if now == nil {
		return nil, err
	}
	was, err := c.before.Account(address)
	if err != nil {
		return nil, err
	}
	if was = cmp.Or(was, types.NewEmptyStateAccount()); c.wiped[address] {
		was.Root = types.EmptyRootHash
	}
	if !slices.Equal(now.CodeHash, was.CodeHash) {
		code, err := c.Code(common.Hash(now.CodeHash))
		if err != nil {
			return nil, err
		}
		c.made.Codes = append(c.made.Codes, code)
	}
	if now.Root != was.Root {
		values := make(map[common.Hash]common.Hash)
		for _, slot := range slots {
			if values[slot], err = c.Storage(address, slot); err != nil {
				return nil, err
			}
		}
		if err := c.remake(proof.NewTrie(keccak.Sum(address[:]), was.Root), storageChanges(values), now.Root); err != nil {
			return nil, err
		}
	}
	return rlp.EncodeToBytes(now)
}

// remake notes the nodes that some changes make in a trie, which must lead to a root.
func (c *changes) remake(trie proof.Trie, changes []proof.Change, root common.Hash) error {
	trie, err := trie.Update(changes, c.read)
	if err == nil && trie.Hash() != root {
		err = fmt.Errorf("the changes lead to the root %s, and not to %s", trie.Hash(), root)
	}
	c.made.Nodes = slices.AppendSeq(c.made.Nodes, trie.Nodes())
	return err
}

// storageChanges returns the changes that give some slots their values.
func storageChanges(values map[common.Hash]common.Hash) (changes []proof.Change) {
	for slot, value := range values {
		change := proof.Change{Key: keccak.Sum(slot[:])}
		if value != (common.Hash{}) {
			change.Value, _ = rlp.EncodeToBytes(common.TrimLeftZeroes(value[:])) // bytes always encode
		}
		changes = append(changes, change)
	}
	return changes
}
