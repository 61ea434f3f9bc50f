package rpcapi

import (
	"context"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/ethereum/go-ethereum/accounts"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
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

func (api *ethAPI) GetRawTransactionByHash(hash common.Hash) (hexutil.Bytes, error) {
	tx := api.backend.PendingTransaction(hash)
	if block, index := api.locate(hash); block != nil {
		tx = block.Transactions()[index]
	}
	if tx == nil {
		return nil, nil
	}
	return tx.MarshalBinary()
}

func (api *ethAPI) GetTransactionByBlockNumberAndIndex(number rpc.BlockNumber, index hexutil.Uint) (*transactionJSON, error) {
	block, err := blockByNumber(api.backend, number)
	return minedTransactionJSON(api.backend.Config(), block, index), err
}

func (api *ethAPI) GetTransactionByBlockHashAndIndex(hash common.Hash, index hexutil.Uint) *transactionJSON {
	return minedTransactionJSON(api.backend.Config(), api.backend.Block(hash), index)
}

// receipts returns copies of a block's receipts, with all that follows from the block filled in.
func receipts(backend Backend, block *types.Block) (types.Receipts, error) {
	kept := backend.Receipts(block.Hash())
	if len(kept) != len(block.Transactions()) {
		return nil, errPruned
	}
	copies := make(types.Receipts, len(kept))
	for i, r := range kept {
		logs := make([]*types.Log, len(r.Logs))
		for j, log := range r.Logs {
			logs[j] = &types.Log{Address: log.Address, Topics: log.Topics, Data: log.Data}
		}
		copies[i] = &types.Receipt{Status: r.Status, CumulativeGasUsed: r.CumulativeGasUsed, Logs: logs}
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

// SendTransaction tells a client that expects the node to sign that it does not.
func (api *ethAPI) SendTransaction(callArgs) (common.Hash, error) {
	return common.Hash{}, accounts.ErrUnknownAccount
}

func (api *ethAPI) SendRawTransaction(ctx context.Context, raw hexutil.Bytes) (common.Hash, error) {
	tx := new(types.Transaction)
	if err := tx.UnmarshalBinary(raw); err != nil {
		return common.Hash{}, err
	}
	wei, _ := new(big.Int).Mul(tx.GasPrice(), new(big.Int).SetUint64(tx.Gas())).Float64()
	if fee, most := wei/params.Ether, ethconfig.Defaults.RPCTxFeeCap; fee > most {
		return common.Hash{}, fmt.Errorf("tx fee (%.2f ether) exceeds the configured cap (%.2f ether)", fee, most)
	}
	if !tx.Protected() {
		return common.Hash{}, errors.New("only replay-protected (EIP-155) transactions allowed over RPC")
	}
	return tx.Hash(), api.backend.SendTransaction(ctx, tx)
}

// SendRawTransactionSync sends a transaction and waits for its receipt (EIP-7966).
func (api *ethAPI) SendRawTransactionSync(ctx context.Context, raw hexutil.Bytes, milliseconds *uint64) (*receiptJSON, error) {
	hash, err := api.SendRawTransaction(ctx, raw)
	if err != nil {
		return nil, err
	}
	timeout := ethconfig.Defaults.TxSyncDefaultTimeout
	if milliseconds != nil && *milliseconds > 0 {
		timeout = time.Duration(min(*milliseconds, uint64(ethconfig.Defaults.TxSyncMaxTimeout.Milliseconds()))) * time.Millisecond
	}
	expired, poll := time.After(timeout), time.Tick(25*time.Millisecond)
	for {
		if receipt, err := api.GetTransactionReceipt(hash); receipt != nil || err != nil {
			return receipt, err
		}
		select {
		case <-poll:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-expired:
			message := fmt.Sprintf("The transaction was added to the transaction pool but wasn't processed in %v", timeout)
			return nil, &codedError{codeNotMinedYet, message, hash.Hex()}
		}
	}
}
