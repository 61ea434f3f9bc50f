package rpcapi

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/fetch"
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
	proven, err := withState(ctx, api, name, nil, func(v *view) (*fetch.Proven, error) {
		proven, err := v.prove(addr, slots)
		if err != nil {
			return nil, err
		}
		return proven, v.write(sum(proven.Path, hexSize) + sum(proven.Slots, func(slot fetch.ProvenSlot) int { return 200 + sum(slot.Path, hexSize) }))
	})
	if err != nil {
		return nil, err
	}
	out.AccountProof = pathOf(proven.Path)
	if account := proven.Account; account != nil {
		out.Nonce, out.Balance = hexutil.Uint64(account.Nonce), hexutil.U256(*account.Balance)
		out.CodeHash, out.StorageHash = common.BytesToHash(account.CodeHash), account.Root
	}
	for i, slot := range proven.Slots {
		out.StorageProof[i].Value, out.StorageProof[i].Proof = (*hexutil.Big)(slot.Value.Big()), pathOf(slot.Path)
	}
	return out, nil
}

// prove returns an account and some of its slots with their proofs.
func (v *view) prove(addr common.Address, slots []common.Hash) (*fetch.Proven, error) {
	if err := v.take(fetch.PathBytes * (1 + len(slots))); err != nil {
		return nil, err
	}
	if nodes, cached := v.cache.Proof(addr, slots...); cached {
		return fetch.Prove(v.header.Root, addr, slots, fetch.Index(nodes))
	}
	if v.remote == nil {
		return fetch.Prove(v.header.Root, addr, slots, v.source)
	}
	return v.remote.Prove(v.ctx, addr, slots)
}

// A path lists the trie nodes from a root to a key.
type path []hexutil.Bytes

func pathOf(nodes [][]byte) path {
	p := make(path, len(nodes))
	for i, node := range nodes {
		p[i] = node
	}
	return p
}
