package rpcapi

import (
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

// locate returns the canonical block that holds a transaction, or nil, and its place there.
func (api *ethAPI) locate(hash common.Hash) (*types.Block, hexutil.Uint) {
	blockHash, ok := api.backend.TransactionBlock(hash)
	if !ok {
		return nil, 0
	}
	block := api.backend.Block(blockHash)
	if block == nil {
		return nil, 0
	}
	index := slices.IndexFunc(block.Transactions(), func(tx *types.Transaction) bool { return tx.Hash() == hash })
	if index < 0 {
		return nil, 0
	}
	return block, hexutil.Uint(index)
}

func (api *ethAPI) GetTransactionByHash(hash common.Hash) *transactionJSON {
	// In this order, a transaction that moves into a block just now is found.
	pending := api.backend.PendingTransaction(hash)
	block, index := api.locate(hash)
	if block == nil && pending != nil {
		return pendingTransactionJSON(api.backend.Config(), pending)
	}
	return minedTransactionJSON(api.backend.Config(), block, index)
}

// transaction returns one that waits or is on the chain, or nil.
func (api *ethAPI) transaction(hash common.Hash) *types.Transaction {
	if tx := api.backend.PendingTransaction(hash); tx != nil {
		return tx
	}
	if block, index := api.locate(hash); block != nil {
		return block.Transactions()[index]
	}
	return nil
}

func (api *ethAPI) GetRawTransactionByHash(hash common.Hash) (hexutil.Bytes, error) {
	tx := api.transaction(hash)
	if tx == nil {
		return nil, nil
	}
	return tx.MarshalBinary()
}

func (api *ethAPI) GetTransactionByBlockNumberAndIndex(number rpc.BlockNumber, index hexutil.Uint) (*transactionJSON, error) {
	block, err := api.blockByNumber(number)
	return minedTransactionJSON(api.backend.Config(), block, index), err
}

func (api *ethAPI) GetTransactionByBlockHashAndIndex(hash common.Hash, index hexutil.Uint) *transactionJSON {
	return minedTransactionJSON(api.backend.Config(), api.backend.Block(hash), index)
}

func (api *ethAPI) GetRawTransactionByBlockNumberAndIndex(number rpc.BlockNumber, index hexutil.Uint) (hexutil.Bytes, error) {
	block, err := api.blockByNumber(number)
	if err != nil {
		return nil, err
	}
	return rawTransaction(block, index)
}

func (api *ethAPI) GetRawTransactionByBlockHashAndIndex(hash common.Hash, index hexutil.Uint) (hexutil.Bytes, error) {
	return rawTransaction(api.backend.Block(hash), index)
}

func rawTransaction(block *types.Block, index hexutil.Uint) (hexutil.Bytes, error) {
	if block == nil || index >= hexutil.Uint(len(block.Transactions())) {
		return nil, nil
	}
	return block.Transactions()[index].MarshalBinary()
}

// receipts returns copies of a block's receipts, with all that follows from the block filled in.
func receipts(backend Chain, block *types.Block) (types.Receipts, error) {
	kept := backend.Receipts(block.Hash())
	if len(kept) != len(block.Transactions()) {
		return nil, pruned(backend)
	}
	copies := make(types.Receipts, len(kept))
	for i, r := range kept {
		logs := make([]*types.Log, len(r.Logs))
		for j, log := range r.Logs {
			logs[j] = &types.Log{Address: log.Address, Topics: log.Topics, Data: log.Data}
		}
		copies[i] = &types.Receipt{Status: r.Status, PostState: r.PostState, CumulativeGasUsed: r.CumulativeGasUsed, Logs: logs}
	}
	config := backend.Config()
	return copies, copies.DeriveFields(config, block.Hash(), block.NumberU64(), block.Time(), block.BaseFee(),
		blobBaseFee(config, block.Header()), block.Transactions())
}

func blobBaseFee(config *params.ChainConfig, header *types.Header) *big.Int {
	if header.ExcessBlobGas == nil {
		return nil
	}
	return eip4844.CalcBlobFee(config, header)
}

func (api *ethAPI) GetTransactionReceipt(hash common.Hash) (*receiptJSON, error) {
	block, index := api.locate(hash)
	if block == nil {
		return nil, nil
	}
	list, err := receipts(api.backend, block)
	if err != nil {
		return nil, err
	}
	return newReceiptJSON(api.backend.Config(), block.Transactions()[index], list[index]), nil
}

func (api *ethAPI) GetBlockReceipts(name rpc.BlockNumberOrHash) ([]*receiptJSON, error) {
	block, err := api.block(&name)
	if block == nil {
		return nil, err
	}
	list, err := receipts(api.backend, block)
	if err != nil {
		return nil, err
	}
	out := make([]*receiptJSON, len(list))
	for i, tx := range block.Transactions() {
		out[i] = newReceiptJSON(api.backend.Config(), tx, list[i])
	}
	return out, nil
}
