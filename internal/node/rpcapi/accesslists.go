package rpcapi

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"
)

// go-ethereum does not serve block access lists (EIP-7928), so the fields and the
// error codes here are those of execution-apis.

var errUnknownBlock = coded(codeNotFound, "resource not found: the block is unknown")

// rawAccessList returns a block's access list in RLP.
func (api *ethAPI) rawAccessList(m *meter, name rpc.BlockNumberOrHash) ([]byte, error) {
	header, err := api.header(&name)
	switch number, _ := name.Number(); {
	case err != nil:
		return nil, err
	case header == nil || number == rpc.PendingBlockNumber:
		return nil, errUnknownBlock
	case header.BlockAccessListHash == nil:
		return nil, coded(codeNotFound, "resource not found: block %d is from before Amsterdam, and has no access list", header.Number)
	case *header.BlockAccessListHash == types.EmptyBlockAccessListHash: // a genesis block's, which is not stored
		return rlp.EmptyList, nil
	}
	get := func() []byte {
		return read(api.history, func() []byte { return api.backend.AccessList(header.Hash()) })
	}
	if list, err := load(m, get, partMemory); list != nil || err != nil {
		return list, err
	}
	return nil, coded(codePruned, "pruned history unavailable: this node does not keep the access list of block %d", header.Number)
}

func (api debugAPI) GetRawBlockAccessList(ctx context.Context, name rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	return metered(ctx, api.eth, readTimeout, func(m *meter) (hexutil.Bytes, error) {
		raw, err := api.eth.rawAccessList(m, name)
		if err != nil {
			return nil, err
		}
		return raw, m.write(hexSize(raw))
	})
}

// GetBlockAccessList is null for an unknown block.
func (api *ethAPI) GetBlockAccessList(ctx context.Context, name rpc.BlockNumberOrHash) ([]accountAccessJSON, error) {
	return metered(ctx, api, readTimeout, func(m *meter) ([]accountAccessJSON, error) { return api.accessListOf(m, name) })
}

func (api *ethAPI) accessListOf(m *meter, name rpc.BlockNumberOrHash) ([]accountAccessJSON, error) {
	raw, err := api.rawAccessList(m, name)
	if errors.Is(err, errUnknownBlock) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	// A small slot's key is one byte in RLP, and 32 or more when it is decoded.
	if err := m.take(min(64*len(raw), maxRequestMemory/4)); err != nil {
		return nil, err
	}
	var list bal.BlockAccessList
	if err := rlp.DecodeBytes(raw, &list); err != nil {
		return nil, err
	}
	out := make([]accountAccessJSON, len(list))
	for i, account := range list {
		if err := m.write(accountAccessSize(account)); err != nil {
			return nil, err
		}
		out[i] = newAccountAccessJSON(account)
	}
	return out, nil
}

type accountAccessJSON struct {
	Address        common.Address               `json:"address"`
	StorageChanges []slotChangesJSON            `json:"storageChanges"`
	StorageReads   []common.Hash                `json:"storageReads"`
	BalanceChanges []changeJSON[*hexutil.U256]  `json:"balanceChanges"`
	NonceChanges   []changeJSON[hexutil.Uint64] `json:"nonceChanges"`
	CodeChanges    []codeChangeJSON             `json:"codeChanges"`
}

type slotChangesJSON struct {
	Key     common.Hash               `json:"key"`
	Changes []changeJSON[common.Hash] `json:"changes"`
}

type changeJSON[V any] struct {
	Index hexutil.Uint `json:"index"`
	Value V            `json:"value"`
}

type codeChangeJSON struct {
	Index hexutil.Uint  `json:"index"`
	Code  hexutil.Bytes `json:"code"`
}

func accountAccessSize(a bal.AccountAccess) int {
	const change = 100
	size := 200 + hashJSON*len(a.StorageReads) + change*(len(a.BalanceChanges)+len(a.NonceChanges))
	for _, slot := range a.StorageChanges {
		size += change * (1 + len(slot.SlotChanges))
	}
	for _, c := range a.CodeChanges {
		size += change + hexSize(c.NewCode)
	}
	return size
}

// newAccountAccessJSON has empty lists, not null, where nothing changed.
func newAccountAccessJSON(a bal.AccountAccess) accountAccessJSON {
	out := accountAccessJSON{
		Address:        a.Address,
		StorageChanges: make([]slotChangesJSON, len(a.StorageChanges)),
		StorageReads:   make([]common.Hash, len(a.StorageReads)),
		BalanceChanges: make([]changeJSON[*hexutil.U256], len(a.BalanceChanges)),
		NonceChanges:   make([]changeJSON[hexutil.Uint64], len(a.NonceChanges)),
		CodeChanges:    make([]codeChangeJSON, len(a.CodeChanges)),
	}
	word := func(n *uint256.Int) common.Hash { return n.Bytes32() }
	for i, slot := range a.StorageChanges {
		changes := make([]changeJSON[common.Hash], len(slot.SlotChanges))
		for j, c := range slot.SlotChanges {
			changes[j] = changeJSON[common.Hash]{hexutil.Uint(c.BlockAccessIndex), word(c.PostValue)}
		}
		out.StorageChanges[i] = slotChangesJSON{word(slot.Slot), changes}
	}
	for i, slot := range a.StorageReads {
		out.StorageReads[i] = word(slot)
	}
	for i, c := range a.BalanceChanges {
		out.BalanceChanges[i] = changeJSON[*hexutil.U256]{hexutil.Uint(c.BlockAccessIndex), (*hexutil.U256)(c.PostBalance)}
	}
	for i, c := range a.NonceChanges {
		out.NonceChanges[i] = changeJSON[hexutil.Uint64]{hexutil.Uint(c.BlockAccessIndex), hexutil.Uint64(c.PostNonce)}
	}
	for i, c := range a.CodeChanges {
		out.CodeChanges[i] = codeChangeJSON{hexutil.Uint(c.BlockAccessIndex), c.NewCode}
	}
	return out
}
