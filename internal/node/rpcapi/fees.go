package rpcapi

import (
	"context"
	"errors"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/eth/gasprice"
	"github.com/ethereum/go-ethereum/event"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

func (api *ethAPI) MaxPriorityFeePerGas(ctx context.Context) (*hexutil.Big, error) {
	tip, err := api.tips.SuggestTipCap(ctx)
	return (*hexutil.Big)(tip), err
}

func (api *ethAPI) GasPrice(ctx context.Context) (*hexutil.Big, error) {
	tip, err := api.tips.SuggestTipCap(ctx)
	if err != nil {
		return nil, err
	}
	return (*hexutil.Big)(tip.Add(tip, api.backend.Head().BaseFee)), nil
}

func (api *ethAPI) BlobBaseFee() *hexutil.Big {
	return (*hexutil.Big)(blobBaseFee(api.backend.Config(), api.backend.Head()))
}

type feeHistoryJSON struct {
	OldestBlock      *hexutil.Big     `json:"oldestBlock"`
	Reward           [][]*hexutil.Big `json:"reward,omitempty"`
	BaseFee          []*hexutil.Big   `json:"baseFeePerGas,omitempty"`
	GasUsedRatio     []float64        `json:"gasUsedRatio"`
	BlobBaseFee      []*hexutil.Big   `json:"baseFeePerBlobGas,omitempty"`
	BlobGasUsedRatio []float64        `json:"blobGasUsedRatio,omitempty"`
}

// FeeHistory shortens the range to the blocks that the node keeps.
func (api *ethAPI) FeeHistory(ctx context.Context, blocks math.HexOrDecimal64, last rpc.BlockNumber, percentiles []float64) (*feeHistoryJSON, error) {
	block, err := blockByNumber(api.backend, last)
	if err != nil {
		return nil, err
	}
	if block != nil {
		last = rpc.BlockNumber(block.NumberU64())
		kept := block.NumberU64() - min(api.backend.Oldest(), block.NumberU64()) + 1
		blocks = min(blocks, math.HexOrDecimal64(kept))
	}
	// An oracle remembers history by block number, so none may outlive a reorganisation.
	oldest, rewards, baseFees, gasUsed, blobFees, blobGasUsed, err := newOracle(api.backend).FeeHistory(ctx, uint64(blocks), last, percentiles)
	if err != nil {
		return nil, err
	}
	out := &feeHistoryJSON{(*hexutil.Big)(oldest), nil, hexNumbers(baseFees), gasUsed, hexNumbers(blobFees), blobGasUsed}
	for _, reward := range rewards {
		out.Reward = append(out.Reward, hexNumbers(reward))
	}
	return out, nil
}

func hexNumbers(numbers []*big.Int) []*hexutil.Big {
	out := make([]*hexutil.Big, len(numbers))
	for i, n := range numbers {
		out[i] = (*hexutil.Big)(n)
	}
	return out
}

func newOracle(backend Backend) *gasprice.Oracle {
	return gasprice.NewOracle(oracleBackend{backend}, ethconfig.FullNodeGPO, ethconfig.Defaults.Miner.GasPrice)
}

// oracleBackend shows the kept blocks to go-ethereum's gas price oracle.
type oracleBackend struct{ Backend }

func (o oracleBackend) BlockByNumber(_ context.Context, number rpc.BlockNumber) (*types.Block, error) {
	block, err := blockByNumber(o.Backend, number)
	if errors.Is(err, errPruned) {
		return nil, nil // a node that has just joined suggests a tip from the blocks it has
	}
	return block, err
}

func (o oracleBackend) HeaderByNumber(ctx context.Context, number rpc.BlockNumber) (*types.Header, error) {
	if number == rpc.LatestBlockNumber {
		return o.Head(), nil
	}
	block, err := o.BlockByNumber(ctx, number)
	if block == nil {
		return nil, err
	}
	return block.Header(), nil
}

func (o oracleBackend) GetReceipts(_ context.Context, hash common.Hash) (types.Receipts, error) {
	block := o.Block(hash)
	if block == nil {
		return nil, errPruned
	}
	return receipts(o.Backend, block)
}

func (o oracleBackend) ChainConfig() *params.ChainConfig { return o.Config() }

func (oracleBackend) Pending() (*types.Block, types.Receipts, *state.StateDB) { return nil, nil, nil }

// Without a subscription the oracle starts no goroutine.
func (oracleBackend) SubscribeChainHeadEvent(chan<- core.ChainHeadEvent) event.Subscription {
	return nil
}
