package rpcapi

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

const maxProofSlots = 1024

// withState runs read on the state of the named block, for at most CallTimeout.
func withState[T any](ctx context.Context, api *ethAPI, name *rpc.BlockNumberOrHash, read func(*reader) (T, error)) (T, error) {
	var none T
	block, err := api.block(name)
	switch {
	case err != nil:
		return none, err
	case block == nil && name != nil && name.BlockHash != nil:
		return none, errors.New("header for hash not found")
	case block == nil:
		return none, errors.New("header not found")
	}
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	return read(newReader(ctx, api.backend, block.Header()))
}

// withAccount is withState for one account. An absent account reads as empty.
func withAccount[T any](ctx context.Context, api *ethAPI, addr common.Address, name *rpc.BlockNumberOrHash, read func(*reader, *types.StateAccount) (T, error)) (T, error) {
	return withState(ctx, api, name, func(r *reader) (none T, err error) {
		account, err := r.account(addr)
		if err != nil {
			return none, err
		}
		if account == nil {
			account = types.NewEmptyStateAccount()
		}
		return read(r, account)
	})
}

func (api *ethAPI) GetBalance(ctx context.Context, addr common.Address, name *rpc.BlockNumberOrHash) (*hexutil.U256, error) {
	return withAccount(ctx, api, addr, name, func(_ *reader, account *types.StateAccount) (*hexutil.U256, error) {
		return (*hexutil.U256)(account.Balance), nil
	})
}

func (api *ethAPI) GetCode(ctx context.Context, addr common.Address, name *rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	return withAccount(ctx, api, addr, name, func(r *reader, account *types.StateAccount) (hexutil.Bytes, error) {
		return r.code(common.BytesToHash(account.CodeHash))
	})
}

func (api *ethAPI) GetTransactionCount(ctx context.Context, addr common.Address, name *rpc.BlockNumberOrHash) (hexutil.Uint64, error) {
	pending := name != nil && name.BlockNumber != nil && *name.BlockNumber == rpc.PendingBlockNumber
	for {
		var head common.Hash
		nonce, err := withAccount(ctx, api, addr, name, func(r *reader, account *types.StateAccount) (uint64, error) {
			head = r.header.Hash()
			return account.Nonce, nil
		})
		if err != nil || !pending {
			return hexutil.Uint64(nonce), err
		}
		nonce = api.backend.PendingNonce(addr, nonce)
		// A block that came meanwhile has taken transactions out of the pool
		// that the account's nonce did not count yet.
		if api.backend.Head().Hash() == head || ctx.Err() != nil {
			return hexutil.Uint64(nonce), ctx.Err()
		}
	}
}

func (api *ethAPI) GetStorageAt(ctx context.Context, addr common.Address, key string, name *rpc.BlockNumberOrHash) (common.Hash, error) {
	return withState(ctx, api, name, func(r *reader) (common.Hash, error) {
		slot, _, err := parseSlot(key)
		if err != nil {
			return common.Hash{}, err
		}
		return r.storage(addr, slot)
	})
}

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
	if len(keys) > maxProofSlots {
		return nil, invalidParams("too many storage keys requested (max %d, got %d)", maxProofSlots, len(keys))
	}
	out := &proofJSON{Address: addr, StorageProof: make([]slotProofJSON, len(keys))}
	slots := make([]common.Hash, len(keys))
	for i, key := range keys {
		var err error
		if slots[i], out.StorageProof[i].Key, err = parseSlot(key); err != nil {
			return nil, err
		}
	}
	proven, err := withState(ctx, api, name, func(r *reader) (*provenAccount, error) { return r.prove(addr, slots) })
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

// parseSlot reads up to 64 hex digits. It also returns the form in which
// eth_getProof repeats them: 32 bytes if that many were given, else a quantity.
func parseSlot(key string) (slot common.Hash, echo string, err error) {
	digits := strings.TrimPrefix(strings.ToLower(key), "0x")
	if len(digits) > 2*common.HashLength {
		return slot, "", invalidParams("storage key too long (want at most 32 bytes): %q", key)
	}
	padding := 2*common.HashLength - len(digits)
	if _, err := hex.Decode(slot[:], []byte(strings.Repeat("0", padding)+digits)); err != nil {
		return slot, "", invalidParams("invalid hex in storage key: %q", key)
	}
	if padding <= 1 {
		return slot, slot.Hex(), nil
	}
	return slot, hexutil.EncodeBig(slot.Big()), nil
}
