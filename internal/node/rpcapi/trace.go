package rpcapi

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/eth/tracers"
	"github.com/ethereum/go-ethereum/eth/tracers/logger"
	_ "github.com/ethereum/go-ethereum/eth/tracers/native" // callTracer, prestateTracer and others
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/execution"
)

const (
	traceTimeout    = 30 * time.Second
	maxTraceTimeout = time.Minute
	// maxTraceBytes bounds the steps that a request's opcode logs hold.
	maxTraceBytes = 256 << 20
)

// traceOptions choose one of go-ethereum's tracers, by default its opcode logger.
type traceOptions struct {
	logger.Config
	Tracer       string
	TracerConfig json.RawMessage
	Timeout      string

	traced int // bytes of the results so far
}

// newTracer returns a tracer for one transaction. Without options, it sees nothing.
func (o *traceOptions) newTracer(tx *tracers.Context, config *params.ChainConfig) (*tracers.Tracer, error) {
	switch {
	case o == nil:
		return tracers.DefaultDirectory.New("noopTracer", tx, nil, config)
	case o.Tracer != "" && tracers.DefaultDirectory.IsJS(o.Tracer):
		return nil, invalidParams("no tracer is named %.40q, and JavaScript tracers are not supported", o.Tracer)
	case o.Tracer != "":
		return tracers.DefaultDirectory.New(o.Tracer, tx, o.TracerConfig, config)
	}
	// The logger stops silently at its limit. If that is ours, result refuses what it has.
	settings := o.Config
	if room := maxTraceBytes - o.traced + 1; settings.Limit <= 0 || settings.Limit > room {
		settings.Limit = room
	}
	steps := logger.NewStructLogger(&settings)
	return &tracers.Tracer{Hooks: steps.Hooks(), GetResult: steps.GetResult, Stop: steps.Stop}, nil
}

func (o *traceOptions) result(tracer *tracers.Tracer) (json.RawMessage, error) {
	result, err := tracer.GetResult()
	if o != nil {
		if o.traced += len(result); o.traced > maxTraceBytes {
			return nil, coded(codeLimitExceeded, "the trace is larger than %d MiB: set limit or disableStack, or use callTracer", maxTraceBytes>>20)
		}
	}
	return result, err
}

// A trace is a task that runs the first transactions of a block on its parent's
// state, or a call, or the one after the other.
type trace struct {
	Block common.Hash `json:"block,omitzero"` // zero for a call on the state itself
	// The transactions before Skip only run. The next Count are traced.
	Skip  uint  `json:"skip,omitzero"`
	Count uint  `json:"count,omitzero"`
	Call  *call `json:"call,omitzero"`
}

type traceJSON struct {
	Hash   common.Hash     `json:"txHash"`
	Result json.RawMessage `json:"result,omitempty"`
}

func (t *trace) run(v *view, options *traceOptions) (results []traceJSON, err error) {
	results = []traceJSON{}
	state, ancestors := v.newState()
	header := v.header
	if t.Block != (common.Hash{}) {
		block := v.backend.Block(t.Block)
		if block == nil {
			return nil, pruned(v.backend)
		}
		header = block.Header()
		if results, err = t.replay(v, ancestors, block, options); err != nil {
			return nil, err
		}
	}
	if t.Call == nil {
		return results, state.Err() // a tracer may read state after its transaction has ended
	}
	s, err := t.Call.stageOn(v, state, ancestors, header)
	if err != nil {
		return nil, err
	}
	// A call that is put in the next block sees the hash of this one.
	if next := new(big.Int).Add(header.Number, common.Big1); s.header.Number.Cmp(next) == 0 {
		s.block.GetHash = core.GetHashFn(&types.Header{Number: next, ParentHash: header.Hash()}, ancestors)
	}
	result, err := s.trace(&t.Call.Args, options)
	return append(results, traceJSON{Result: result}), err
}

func (t *trace) replay(v *view, ancestors *execution.Ancestors, block *types.Block, options *traceOptions) ([]traceJSON, error) {
	txs := block.Transactions()
	if have := uint(len(txs)); block.ParentHash() != v.header.Hash() || t.Skip > have || t.Count > have-t.Skip {
		return nil, errors.New("no such transactions follow the block")
	}
	running, err := execution.Begin(v.ctx, ancestors, block.Header(), vm.Config{})
	if err != nil {
		return nil, err
	}
	defer running.Close()
	if _, err := running.ApplyAll(txs[:t.Skip]); err != nil {
		return nil, err
	}
	results := make([]traceJSON, t.Count)
	for i := range results {
		index := int(t.Skip) + i
		results[i].Hash = txs[index].Hash()
		place := &tracers.Context{BlockHash: block.Hash(), BlockNumber: block.Number(), TxIndex: index, TxHash: results[i].Hash}
		tracer, err := options.newTracer(place, ancestors.Config())
		if err != nil {
			return nil, err
		}
		running.Trace(tracer.Hooks)
		if _, err := running.Apply(txs[index]); err != nil {
			return nil, err
		}
		if results[i].Result, err = options.result(tracer); err != nil {
			return nil, err
		}
	}
	return results, nil
}

func (s *stage) trace(args *callArgs, options *traceOptions) (json.RawMessage, error) {
	msg, err := s.message(args)
	if err != nil {
		return nil, err
	}
	config := s.backend.Config()
	tracer, err := options.newTracer(new(tracers.Context), config)
	if err != nil {
		return nil, err
	}
	evm, free := s.newEVM(msg, tracer.Hooks)
	defer free()
	if tracer.OnTxStart != nil {
		tracer.OnTxStart(evm.GetVMContext(), args.transaction(config.ChainID, msg), msg.From)
	}
	result, err := core.ApplyMessage(evm, msg.SkipExecutionGasCapCheck(), nil)
	if err != nil {
		return nil, cmp.Or(s.void(), fmt.Errorf("tracing failed: %w", err))
	}
	s.state.Finalise(evm.GetRules())
	tracer.EmitTxEnd(&types.Receipt{GasUsed: result.UsedGas}, result.GasUsage, nil)
	if err := s.void(); err != nil {
		return nil, err
	}
	return options.result(tracer)
}

// trace runs t on the state after a block.
func (api debugAPI) trace(ctx context.Context, header *types.Header, t *trace, options *traceOptions) ([]traceJSON, error) {
	options = cmp.Or(options, new(traceOptions))
	timeout := traceTimeout
	if options.Timeout != "" {
		var err error
		if timeout, err = time.ParseDuration(options.Timeout); err != nil {
			return nil, err
		}
	}
	return withStateOf(ctx, api.eth, header, min(timeout, maxTraceTimeout), &task{Trace: t}, func(v *view) ([]traceJSON, error) { return t.run(v, options) })
}

// traceIn runs t on the state before a block.
func (api debugAPI) traceIn(ctx context.Context, block *types.Block, t trace, options *traceOptions) ([]traceJSON, error) {
	if block.NumberU64() == 0 {
		return nil, errors.New("genesis is not traceable")
	}
	parent := api.eth.backend.Header(block.ParentHash())
	if parent == nil {
		return nil, pruned(api.eth.backend)
	}
	t.Block = block.Hash()
	return api.trace(ctx, parent, &t, options)
}

func only(results []traceJSON, err error) (json.RawMessage, error) {
	if err != nil {
		return nil, err
	}
	return results[0].Result, nil
}

func (api debugAPI) TraceTransaction(ctx context.Context, hash common.Hash, options *traceOptions) (json.RawMessage, error) {
	block, index := api.eth.locate(hash)
	if block == nil {
		return nil, errors.New("transaction not found")
	}
	return only(api.traceIn(ctx, block, trace{Skip: uint(index), Count: 1}, options))
}

func (api debugAPI) TraceBlockByNumber(ctx context.Context, number rpc.BlockNumber, options *traceOptions) ([]traceJSON, error) {
	return api.traceBlock(ctx, rpc.BlockNumberOrHashWithNumber(number), options)
}

func (api debugAPI) TraceBlockByHash(ctx context.Context, hash common.Hash, options *traceOptions) ([]traceJSON, error) {
	return api.traceBlock(ctx, rpc.BlockNumberOrHashWithHash(hash, false), options)
}

func (api debugAPI) traceBlock(ctx context.Context, name rpc.BlockNumberOrHash, options *traceOptions) ([]traceJSON, error) {
	block, err := api.existingBlock(&name)
	if err != nil {
		return nil, err
	}
	return api.traceIn(ctx, block, trace{Count: uint(len(block.Transactions()))}, options)
}

type traceCallOptions struct {
	traceOptions
	StateOverrides *stateOverrides
	BlockOverrides *blockOverrides
	// TxIndex puts the call before that transaction of the block, and not after all.
	TxIndex *hexutil.Uint
}

func (api debugAPI) TraceCall(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, options *traceCallOptions) (json.RawMessage, error) {
	block, err := api.existingBlock(name)
	if err != nil {
		return nil, err
	}
	options = cmp.Or(options, new(traceCallOptions))
	t := trace{Call: newCall(args, options.StateOverrides, options.BlockOverrides)}
	if options.TxIndex == nil {
		return only(api.trace(ctx, block.Header(), &t, &options.traceOptions))
	}
	if t.Skip = uint(*options.TxIndex); t.Skip > 0 && t.Skip >= uint(len(block.Transactions())) {
		return nil, fmt.Errorf("transaction index %d out of range for block %v", t.Skip, block.Hash())
	}
	return only(api.traceIn(ctx, block, t, &options.traceOptions))
}

func (api debugAPI) existingBlock(name *rpc.BlockNumberOrHash) (*types.Block, error) {
	block, err := api.eth.block(name)
	switch {
	case block != nil || err != nil:
		return block, err
	case name.BlockHash != nil:
		return nil, fmt.Errorf("block %v not found", *name.BlockHash)
	}
	return nil, fmt.Errorf("block #%d not found", *name.BlockNumber)
}
