package rpcapi

import (
	"cmp"
	"context"
	"encoding/hex"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rpc"
)

// maxSlots bounds the slots that one request names.
const maxSlots = 1024

// withAccount is withState for one account. An absent account reads as empty.
func withAccount[T any](ctx context.Context, api *ethAPI, addr common.Address, name *rpc.BlockNumberOrHash, read func(*view, *types.StateAccount) (T, error)) (T, error) {
	return withState(ctx, api, name, nil, func(v *view) (none T, err error) {
		account, err := v.Account(addr)
		if err != nil {
			return none, err
		}
		if account == nil {
			account = types.NewEmptyStateAccount()
		}
		return read(v, account)
	})
}

func (api *ethAPI) GetBalance(ctx context.Context, addr common.Address, name *rpc.BlockNumberOrHash) (*hexutil.U256, error) {
	return withAccount(ctx, api, addr, name, func(_ *view, account *types.StateAccount) (*hexutil.U256, error) {
		return (*hexutil.U256)(account.Balance), nil
	})
}

func (api *ethAPI) GetCode(ctx context.Context, addr common.Address, name *rpc.BlockNumberOrHash) (hexutil.Bytes, error) {
	return withAccount(ctx, api, addr, name, func(v *view, account *types.StateAccount) (hexutil.Bytes, error) {
		code, err := v.Code(common.BytesToHash(account.CodeHash))
		return code, cmp.Or(err, v.write(hexSize(code)))
	})
}

func (api *ethAPI) GetTransactionCount(ctx context.Context, addr common.Address, name *rpc.BlockNumberOrHash) (hexutil.Uint64, error) {
	pending := name != nil && name.BlockNumber != nil && *name.BlockNumber == rpc.PendingBlockNumber
	for {
		var head common.Hash
		nonce, err := withAccount(ctx, api, addr, name, func(v *view, account *types.StateAccount) (uint64, error) {
			head = v.header.Hash()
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
	return withState(ctx, api, name, nil, func(v *view) (common.Hash, error) {
		slot, _, err := parseSlot(key)
		if err != nil {
			return common.Hash{}, err
		}
		return v.Storage(addr, slot)
	})
}

// GetStorageValues costs one proof for each account, not for each slot.
func (api *ethAPI) GetStorageValues(ctx context.Context, wanted map[common.Address][]common.Hash, name *rpc.BlockNumberOrHash) (map[common.Address][]common.Hash, error) {
	total := 0
	for _, slots := range wanted {
		total += len(slots)
	}
	switch {
	case total == 0:
		return nil, invalidParams("empty request")
	case total > maxSlots:
		return nil, coded(codeLimitExceeded, "too many slots (max %d)", maxSlots)
	}
	return withState(ctx, api, name, nil, func(v *view) (map[common.Address][]common.Hash, error) {
		values := make(map[common.Address][]common.Hash, len(wanted))
		for addr, slots := range wanted {
			if values[addr] = make([]common.Hash, len(slots)); len(slots) == 0 {
				continue
			}
			proven, err := v.prove(addr, slots)
			if err != nil {
				return nil, err
			}
			for i, slot := range proven.Slots {
				values[addr][i] = slot.Value
			}
		}
		return values, nil
	})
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
