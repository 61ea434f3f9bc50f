package rpcapi

import (
	"context"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

// A transactionView makes an answer of a transaction in a block.
type transactionView[T any] func(m *meter, block *types.Block, index hexutil.Uint) (T, error)

// locate returns the canonical block that holds a transaction, or nil, and its place there.
func (api *ethAPI) locate(m *meter, hash common.Hash) (*types.Block, hexutil.Uint, error) {
	blockHash, ok := api.backend.TransactionBlock(hash)
	if !ok {
		return nil, 0, nil
	}
	block, err := api.history.block(m, blockHash)
	if block == nil {
		return nil, 0, err
	}
	index := slices.IndexFunc(block.Transactions(), func(tx *types.Transaction) bool { return tx.Hash() == hash })
	if index < 0 {
		return nil, 0, nil
	}
	return block, hexutil.Uint(index), nil
}

// withTransaction is like withBlock for a transaction on the canonical chain.
func withTransaction[T any](ctx context.Context, api *ethAPI, hash common.Hash, show transactionView[T]) (T, error) {
	return metered(ctx, api, readTimeout, func(m *meter) (none T, err error) {
		block, index, err := api.locate(m, hash)
		if block == nil {
			return none, err
		}
		return show(m, block, index)
	})
}

// withIndex is like withBlock for the transaction at an index.
func withIndex[T any](ctx context.Context, api *ethAPI, find blockFinder, index hexutil.Uint, show transactionView[T]) (T, error) {
	return withBlock(ctx, api, find, func(m *meter, block *types.Block) (none T, err error) {
		if index >= hexutil.Uint(len(block.Transactions())) {
			return none, nil
		}
		return show(m, block, index)
	})
}

func (api *ethAPI) showMined(m *meter, block *types.Block, index hexutil.Uint) (*transactionJSON, error) {
	return minedTransactionJSON(api.backend.Config(), block, index), m.write(transactionSize(block.Transactions()[index]))
}

func (api *ethAPI) GetTransactionByHash(ctx context.Context, hash common.Hash) (*transactionJSON, error) {
	return metered(ctx, api, readTimeout, func(m *meter) (*transactionJSON, error) {
		// In this order, a transaction that moves into a block just now is found.
		pending := api.backend.PendingTransaction(hash)
		switch block, index, err := api.locate(m, hash); {
		case block != nil:
			return api.showMined(m, block, index)
		case pending == nil || err != nil:
			return nil, err
		}
		return api.showPending(pending), m.write(transactionSize(pending))
	})
}

// transaction returns one that waits or is on the chain, or nil.
func (api *ethAPI) transaction(m *meter, hash common.Hash) (*types.Transaction, error) {
	if tx := api.backend.PendingTransaction(hash); tx != nil {
		return tx, nil
	}
	block, index, err := api.locate(m, hash)
	if block == nil {
		return nil, err
	}
	return block.Transactions()[index], nil
}

func (api *ethAPI) GetRawTransactionByHash(ctx context.Context, hash common.Hash) (hexutil.Bytes, error) {
	return metered(ctx, api, readTimeout, func(m *meter) (hexutil.Bytes, error) {
		tx, err := api.transaction(m, hash)
		if tx == nil {
			return nil, err
		}
		return encodeTransaction(m, tx)
	})
}

func (api *ethAPI) GetTransactionByBlockNumberAndIndex(ctx context.Context, number rpc.BlockNumber, index hexutil.Uint) (*transactionJSON, error) {
	return withIndex(ctx, api, api.numbered(number), index, api.showMined)
}

func (api *ethAPI) GetTransactionByBlockHashAndIndex(ctx context.Context, hash common.Hash, index hexutil.Uint) (*transactionJSON, error) {
	return withIndex(ctx, api, api.hashed(hash), index, api.showMined)
}

func (api *ethAPI) GetRawTransactionByBlockNumberAndIndex(ctx context.Context, number rpc.BlockNumber, index hexutil.Uint) (hexutil.Bytes, error) {
	return withIndex(ctx, api, api.numbered(number), index, rawTransaction)
}

func (api *ethAPI) GetRawTransactionByBlockHashAndIndex(ctx context.Context, hash common.Hash, index hexutil.Uint) (hexutil.Bytes, error) {
	return withIndex(ctx, api, api.hashed(hash), index, rawTransaction)
}

func rawTransaction(m *meter, block *types.Block, index hexutil.Uint) (hexutil.Bytes, error) {
	return encodeTransaction(m, block.Transactions()[index])
}

func encodeTransaction(m *meter, tx *types.Transaction) (hexutil.Bytes, error) {
	if err := m.write(2 * int(tx.Size())); err != nil {
		return nil, err
	}
	return tx.MarshalBinary()
}

func blobBaseFee(config *params.ChainConfig, header *types.Header) *big.Int {
	if header.ExcessBlobGas == nil {
		return nil
	}
	return eip4844.CalcBlobFee(config, header)
}

func (api *ethAPI) GetTransactionReceipt(ctx context.Context, hash common.Hash) (*receiptJSON, error) {
	return withTransaction(ctx, api, hash, func(m *meter, block *types.Block, index hexutil.Uint) (*receiptJSON, error) {
		list, err := api.history.receipts(m, block)
		if err != nil {
			return nil, err
		}
		return newReceiptJSON(api.backend.Config(), block.Transactions()[index], list[index]), m.write(receiptSize(list[index]))
	})
}

func (api *ethAPI) GetBlockReceipts(ctx context.Context, name rpc.BlockNumberOrHash) ([]*receiptJSON, error) {
	return withBlock(ctx, api, api.named(&name), func(m *meter, block *types.Block) ([]*receiptJSON, error) {
		list, err := api.history.receipts(m, block)
		if err != nil {
			return nil, err
		}
		out := make([]*receiptJSON, len(list))
		for i, tx := range block.Transactions() {
			if err := m.write(receiptSize(list[i])); err != nil {
				return nil, err
			}
			out[i] = newReceiptJSON(api.backend.Config(), tx, list[i])
		}
		return out, nil
	})
}
