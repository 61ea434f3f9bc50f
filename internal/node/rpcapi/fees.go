package rpcapi

import (
	"cmp"
	"context"
	"math/big"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/ethereum/go-ethereum/consensus/misc/eip1559"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/eth/gasprice"
	"github.com/ethereum/go-ethereum/event"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

// tipFunc returns the tip that a transaction should offer.
type tipFunc func(context.Context) (*big.Int, error)

// tipMemo keeps an oracle for as long as the head stays. One that lived longer
// would fill in for empty blocks with its own last answer, and so make the tip
// depend on when the node had been asked.
type tipMemo struct {
	mu     sync.Mutex
	head   common.Hash
	oracle *gasprice.Oracle
}

func (api *ethAPI) suggestTip(ctx context.Context) (*big.Int, error) {
	head, memo := api.backend.Head(), &api.tips
	memo.mu.Lock()
	if hash := head.Hash(); memo.head != hash {
		memo.head, memo.oracle = hash, newOracle(newKeptChain(api.history, head))
	}
	oracle := memo.oracle
	memo.mu.Unlock()
	return oracle.SuggestTipCap(ctx)
}

func (api *ethAPI) MaxPriorityFeePerGas(ctx context.Context) (*hexutil.Big, error) {
	if _, err := api.latest(); err != nil {
		return nil, err
	}
	tip, err := api.suggestTip(ctx)
	return (*hexutil.Big)(tip), err
}

func (api *ethAPI) GasPrice(ctx context.Context) (*hexutil.Big, error) {
	head, err := api.latest()
	if err != nil {
		return nil, err
	}
	tip, err := api.suggestTip(ctx)
	if err != nil {
		return nil, err
	}
	return (*hexutil.Big)(tip.Add(tip, baseFee(head))), nil
}

// BaseFee is that of the next block.
func (api *ethAPI) BaseFee() (*hexutil.Big, error) {
	head, err := api.latest()
	if err != nil {
		return nil, err
	}
	config := api.backend.Config()
	if !config.IsLondon(new(big.Int).Add(head.Number, common.Big1)) {
		return nil, nil
	}
	return (*hexutil.Big)(eip1559.CalcBaseFee(config, head)), nil
}

// baseFee is zero before London. The caller must not change it.
func baseFee(header *types.Header) *big.Int { return cmp.Or(header.BaseFee, common.Big0) }

func (api *ethAPI) BlobBaseFee() (*hexutil.Big, error) {
	head, err := api.latest()
	if err != nil {
		return nil, err
	}
	return (*hexutil.Big)(blobBaseFee(api.backend.Config(), head)), nil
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
	return metered(ctx, api, readTimeout, func(m *meter) (*feeHistoryJSON, error) { return api.feeHistory(m, blocks, last, percentiles) })
}

func (api *ethAPI) feeHistory(m *meter, blocks math.HexOrDecimal64, last rpc.BlockNumber, percentiles []float64) (*feeHistoryJSON, error) {
	header, err := api.header(&rpc.BlockNumberOrHash{BlockNumber: &last})
	if err != nil {
		return nil, err
	}
	if header != nil {
		number := header.Number.Uint64()
		last = rpc.BlockNumber(number)
		kept := number - min(api.backend.Oldest(), number) + 1
		blocks = min(blocks, math.HexOrDecimal64(kept))
	}
	const maxBlocks, maxPercentiles, numberJSON = 1024, 100, 24 // the first two are the oracle's
	if err := m.write(int(min(blocks, maxBlocks)) * (4 + min(len(percentiles), maxPercentiles)) * numberJSON); err != nil {
		return nil, err
	}
	chain := &meteredOracle{oracleBackend: oracleBackend{api.backend, api.history, api.backend.Head()}, m: m}
	defer chain.end()
	// An oracle remembers history by block number, so none may outlive a reorganisation.
	oldest, rewards, baseFees, gasUsed, blobFees, blobGasUsed, err := newOracle(chain).FeeHistory(m.ctx, uint64(blocks), last, percentiles)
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

func newOracle(backend gasprice.OracleBackend) *gasprice.Oracle {
	return gasprice.NewOracle(backend, ethconfig.FullNodeGPO, ethconfig.Defaults.Miner.GasPrice)
}

// keptChain is an oracleBackend for suggesting a tip, in which the oldest kept
// block has the number 1. The oracle samples from the head down, and stops early
// only there. A block that it cannot get would count as one that paid the least.
type keptChain struct {
	oracleBackend
	missing uint64 // what is taken off each number for that
}

func newKeptChain(h *history, head *types.Header) keptChain {
	chain := h.chain
	missing := min(max(chain.Oldest(), chain.First()+1)-1, head.Number.Uint64())
	return keptChain{oracleBackend{chain, h, head}, missing}
}

// HeaderByNumber returns the head, which is all that a suggestion asks it for.
func (k keptChain) HeaderByNumber(context.Context, rpc.BlockNumber) (*types.Header, error) {
	head := types.CopyHeader(k.head)
	head.Number.SetUint64(head.Number.Uint64() - k.missing)
	return head, nil
}

func (k keptChain) BlockByNumber(ctx context.Context, number rpc.BlockNumber) (*types.Block, error) {
	return k.oracleBackend.BlockByNumber(ctx, number+rpc.BlockNumber(k.missing))
}

// oracleBackend shows the kept blocks to go-ethereum's gas price oracle.
type oracleBackend struct {
	Chain
	history *history
	head    *types.Header
}

func (o oracleBackend) HeaderByNumber(_ context.Context, number rpc.BlockNumber) (*types.Header, error) {
	if number == rpc.LatestBlockNumber {
		return o.head, nil
	}
	return headerByNumber(o.Chain, number)
}

// BlockByNumber returns no error for a block that was pruned since the request began.
func (o oracleBackend) BlockByNumber(ctx context.Context, number rpc.BlockNumber) (*types.Block, error) {
	if header, _ := o.HeaderByNumber(ctx, number); header != nil {
		return o.history.readBlock(header.Hash()), nil
	}
	return nil, nil
}

// GetReceipts fills in only the gas used, which is all that the oracle reads.
func (o oracleBackend) GetReceipts(_ context.Context, hash common.Hash) (types.Receipts, error) {
	kept := read(o.history, func() types.Receipts { return o.Receipts(hash) })
	receipts, before := make(types.Receipts, len(kept)), uint64(0)
	for i, receipt := range kept {
		receipts[i], before = &types.Receipt{GasUsed: receipt.CumulativeGasUsed - before}, receipt.CumulativeGasUsed
	}
	if header := o.Header(hash); header == nil || header.GasUsed > 0 && len(kept) == 0 {
		return nil, pruned(o.Chain)
	}
	return receipts, nil
}

func (o oracleBackend) ChainConfig() *params.ChainConfig { return o.Config() }

func (oracleBackend) Pending() (*types.Block, types.Receipts, *state.StateDB) { return nil, nil, nil }

// Without a subscription the oracle starts no goroutine.
func (oracleBackend) SubscribeChainHeadEvent(chan<- core.ChainHeadEvent) event.Subscription {
	return nil
}

// meteredOracle reads the blocks of a fee history under a meter. The oracle asks from
// several goroutines, which outlast it if one of them fails.
type meteredOracle struct {
	oracleBackend
	mu      sync.Mutex
	m       *meter // nil once the method has returned
	largest int    // of the blocks so far
}

func (o *meteredOracle) end() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.m = nil
}

func (o *meteredOracle) BlockByNumber(ctx context.Context, number rpc.BlockNumber) (*types.Block, error) {
	const fetchers = 4 // each of the oracle's goroutines holds one block
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.m == nil {
		return nil, context.Canceled
	}
	get := func() *types.Block {
		block, _ := o.oracleBackend.BlockByNumber(ctx, number) // it has no errors
		return block
	}
	return load(o.m, get, func(block *types.Block) int {
		more := max(0, blockMemory(block)-o.largest)
		o.largest += more
		return fetchers * more
	})
}
