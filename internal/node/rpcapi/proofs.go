package rpcapi

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/proof"
)

type proofJSON struct {
	Address      common.Address  `json:"address"`
	Nonce        hexutil.Uint64  `json:"nonce"`
	Balance      hexutil.U256    `json:"balance"`
	CodeHash     common.Hash     `json:"codeHash"`
	StorageHash  common.Hash     `json:"storageHash"`
	AccountProof path            `json:"accountProof"`
	StorageProof []slotProofJSON `json:"storageProof"`
}

type slotProofJSON struct {
	Key   string       `json:"key"`
	Value *hexutil.Big `json:"value"`
	Proof path         `json:"proof"`
}

func (api *ethAPI) GetProof(ctx context.Context, addr common.Address, keys []string, name *rpc.BlockNumberOrHash) (*proofJSON, error) {
	if len(keys) > maxSlots {
		return nil, invalidParams("too many storage keys requested (max %d, got %d)", maxSlots, len(keys))
	}
	out := &proofJSON{Address: addr, StorageProof: make([]slotProofJSON, len(keys))}
	slots := make([]common.Hash, len(keys))
	for i, key := range keys {
		var err error
		if slots[i], out.StorageProof[i].Key, err = parseSlot(key); err != nil {
			return nil, err
		}
	}
	proven, err := withState(ctx, api, name, nil, func(v *view) (*provenAccount, error) {
		proven, err := v.prove(addr, slots)
		if err != nil {
			return nil, err
		}
		return proven, v.write(proven.path.size() + sum(proven.slots, func(slot provenSlot) int { return 200 + slot.path.size() }))
	})
	if err != nil {
		return nil, err
	}
	out.AccountProof = proven.path
	if account := proven.account; account != nil {
		out.Nonce, out.Balance = hexutil.Uint64(account.Nonce), hexutil.U256(*account.Balance)
		out.CodeHash, out.StorageHash = common.BytesToHash(account.CodeHash), account.Root
	}
	for i, slot := range proven.slots {
		out.StorageProof[i].Value, out.StorageProof[i].Proof = (*hexutil.Big)(slot.value.Big()), slot.path
	}
	return out, nil
}

// prove returns an account and some of its slots with their proofs.
func (v *view) prove(addr common.Address, slots []common.Hash) (*provenAccount, error) {
	const pathBytes = 8 << 10
	if err := v.take(pathBytes * (1 + len(slots))); err != nil {
		return nil, err
	}
	if nodes, cached := v.cache.Proof(addr, slots...); cached {
		return verify(v.header.Root, addr, slots, (&proof.Witness{Nodes: nodes}).Index())
	}
	if v.fetched == nil {
		return verify(v.header.Root, addr, slots, v.source)
	}
	return v.fetchProof(addr, slots)
}

// A path lists the trie nodes from a root to a key.
type path []hexutil.Bytes

func (p path) size() int { return sum(p, func(node hexutil.Bytes) int { return hexSize(node) }) }

type provenAccount struct {
	account *types.StateAccount // nil if proven absent
	path    path
	slots   []provenSlot
}

type provenSlot struct {
	value common.Hash
	path  path
}

// verify reads an account and its slots from a source. A missing node is an
// error, never an absent key.
func verify(root common.Hash, addr common.Address, slots []common.Hash, source proof.Source) (*provenAccount, error) {
	proven := &provenAccount{slots: make([]provenSlot, len(slots))}
	var err error
	if proven.path, err = lookUp(proof.NewTrie(common.Hash{}, root), source, addr[:], &proven.account); err != nil {
		return nil, fmt.Errorf("bad proof of the account: %w", err)
	}
	storageRoot := types.EmptyRootHash
	if proven.account != nil {
		storageRoot = proven.account.Root
	}
	storage := proof.NewTrie(crypto.Keccak256Hash(addr[:]), storageRoot)
	for i, slot := range slots {
		var value []byte
		if proven.slots[i].path, err = lookUp(storage, source, slot[:], &value); err != nil {
			return nil, fmt.Errorf("bad proof of slot %v: %w", slot, err)
		}
		proven.slots[i].value = common.BytesToHash(value)
	}
	return proven, nil
}

// lookUp decodes a key's value into value, which it leaves alone if the key is absent.
func lookUp[T any](trie proof.Trie, source proof.Source, key []byte, value *T) (path, error) {
	hash := crypto.Keccak256Hash(key)
	nodes, err := trie.Prove(hash, source)
	if err != nil {
		return nil, err
	}
	walked := make(path, len(nodes))
	for i, node := range nodes {
		walked[i] = node
	}
	encoded, err := trie.Get(hash, source)
	if err != nil || encoded == nil {
		return walked, err
	}
	return walked, rlp.DecodeBytes(encoded, value)
}
