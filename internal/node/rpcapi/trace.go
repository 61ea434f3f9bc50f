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
	"github.com/ethereum/go-ethereum/core/tracing"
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
)

// traceOptions choose one of go-ethereum's tracers, by default its opcode logger.
type traceOptions struct {
	logger.Config
	Tracer       string
	TracerConfig json.RawMessage
	Timeout      string
}

// A tracer is one of go-ethereum's, for one transaction.
type tracer struct {
	// hooks are those of its gauges, and then its own.
	hooks []*tracing.Hooks
	// result ends the tracer, and corrects the estimates of its gauges.
	result func() (json.RawMessage, error)
}

// newTracer returns a tracer that sees nothing if there are no options.
func (o *traceOptions) newTracer(m *meter, tx *tracers.Context, config *params.ChainConfig) (t tracer, err error) {
	if o == nil {
		return tracer{result: func() (json.RawMessage, error) { return nil, m.err }}, nil
	}
	var inner *tracers.Tracer
	if o.Tracer == "" {
		steps := logger.NewStructLogger(&o.Config)
		t.hooks, inner = []*tracing.Hooks{stepGauge(m, o.Config)}, &tracers.Tracer{Hooks: steps.Hooks(), GetResult: steps.GetResult}
	} else if t.hooks, err = gauges(nil, m, o.Tracer, o.TracerConfig); err != nil {
		return t, err
	} else if inner, err = tracers.DefaultDirectory.New(o.Tracer, tx, o.TracerConfig, config); err != nil {
		return t, err
	}
	mark := m.written
	t.hooks = append(t.hooks, inner.Hooks)
	t.result = func() (json.RawMessage, error) {
		if err := m.take(0); err != nil {
			return nil, err
		}
		result, err := inner.GetResult()
		m.free(m.encoding)
		m.encoding = 0
		return result, cmp.Or(err, m.rewrite(mark, len(result)+2*hashJSON))
	}
	return t, nil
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
		block, err := v.history.block(v.meter, t.Block)
		if block == nil {
			return nil, cmp.Or(err, pruned(v.backend))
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
	apply := func(tx *types.Transaction, tracers ...*tracing.Hooks) error {
		hooks, ended := v.hooks(tracers...)
		running.Trace(hooks)
		receipt, err := running.Apply(tx)
		if ended(); err != nil {
			return err
		}
		return v.take(receiptsMemory(types.Receipts{receipt}))
	}
	for _, tx := range txs[:t.Skip] {
		if err := apply(tx); err != nil {
			return nil, err
		}
	}
	results := make([]traceJSON, t.Count)
	for i := range results {
		index := int(t.Skip) + i
		results[i].Hash = txs[index].Hash()
		place := &tracers.Context{BlockHash: block.Hash(), BlockNumber: block.Number(), TxIndex: index, TxHash: results[i].Hash}
		tracer, err := options.newTracer(v.meter, place, ancestors.Config())
		if err != nil {
			return nil, err
		}
		if err := apply(txs[index], tracer.hooks...); err != nil {
			return nil, err
		}
		if results[i].Result, err = tracer.result(); err != nil {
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
	tracer, err := options.newTracer(s.meter, new(tracers.Context), config)
	if err != nil {
		return nil, err
	}
	evm, free := s.newEVM(msg, tracer.hooks...)
	defer free()
	hooks := evm.Config.Tracer
	if hooks.OnTxStart != nil {
		hooks.OnTxStart(evm.GetVMContext(), args.transaction(config.ChainID, msg), msg.From)
	}
	result, err := core.ApplyMessage(evm, msg.SkipExecutionGasCapCheck(), nil)
	if err != nil {
		return nil, cmp.Or(s.void(), fmt.Errorf("tracing failed: %w", err))
	}
	s.state.Finalise(evm.GetRules())
	hooks.EmitTxEnd(&types.Receipt{GasUsed: result.UsedGas}, result.GasUsage, nil)
	if err := s.void(); err != nil {
		return nil, err
	}
	return tracer.result()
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

// An outline is all that a trace keeps of its block until it runs.
type outline struct {
	*types.Header
	transactions uint
}

func outlineOf(_ *meter, block *types.Block) (*outline, error) {
	return &outline{block.Header(), uint(len(block.Transactions()))}, nil
}

// traceIn runs t on the state before a block.
func (api debugAPI) traceIn(ctx context.Context, block *types.Header, t trace, options *traceOptions) ([]traceJSON, error) {
	if block.Number.Uint64() == api.eth.backend.First() {
		return nil, errors.New("genesis is not traceable")
	}
	parent := api.eth.backend.Header(block.ParentHash)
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
	t := trace{Count: 1}
	block, err := withTransaction(ctx, api.eth, hash, func(_ *meter, block *types.Block, index hexutil.Uint) (*types.Header, error) {
		t.Skip = uint(index)
		return block.Header(), nil
	})
	if block == nil {
		return nil, cmp.Or(err, errors.New("transaction not found"))
	}
	return only(api.traceIn(ctx, block, t, options))
}

func (api debugAPI) TraceBlockByNumber(ctx context.Context, number rpc.BlockNumber, options *traceOptions) ([]traceJSON, error) {
	return api.traceBlock(ctx, rpc.BlockNumberOrHashWithNumber(number), options)
}

func (api debugAPI) TraceBlockByHash(ctx context.Context, hash common.Hash, options *traceOptions) ([]traceJSON, error) {
	return api.traceBlock(ctx, rpc.BlockNumberOrHashWithHash(hash, false), options)
}

func (api debugAPI) traceBlock(ctx context.Context, name rpc.BlockNumberOrHash, options *traceOptions) ([]traceJSON, error) {
	block, err := withBlock(ctx, api.eth, api.existing(&name), outlineOf)
	if err != nil {
		return nil, err
	}
	return api.traceIn(ctx, block.Header, trace{Count: block.transactions}, options)
}

type traceCallOptions struct {
	traceOptions
	StateOverrides *stateOverrides
	BlockOverrides *blockOverrides
	// TxIndex puts the call before that transaction of the block, and not after all.
	TxIndex *hexutil.Uint
}

func (api debugAPI) TraceCall(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, options *traceCallOptions) (json.RawMessage, error) {
	block, err := withBlock(ctx, api.eth, api.existing(name), outlineOf)
	if err != nil {
		return nil, err
	}
	options = cmp.Or(options, new(traceCallOptions))
	t := trace{Call: newCall(args, options.StateOverrides, options.BlockOverrides)}
	if options.TxIndex == nil {
		return only(api.trace(ctx, block.Header, &t, &options.traceOptions))
	}
	if t.Skip = uint(*options.TxIndex); t.Skip > 0 && t.Skip >= block.transactions {
		return nil, fmt.Errorf("transaction index %d out of range for block %v", t.Skip, block.Hash())
	}
	return only(api.traceIn(ctx, block.Header, t, &options.traceOptions))
}

// existing is like [ethAPI.named], but an unknown block is an error.
func (api debugAPI) existing(name *rpc.BlockNumberOrHash) blockFinder {
	return func(m *meter) (*types.Block, error) {
		block, err := api.eth.named(name)(m)
		switch {
		case block != nil || err != nil:
			return block, err
		case name.BlockHash != nil:
			return nil, fmt.Errorf("block %v not found", *name.BlockHash)
		}
		return nil, fmt.Errorf("block #%d not found", *name.BlockNumber)
	}
}
