package chain

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/execution"
)

type tracerKey struct{}

// WithTracer returns a context under which every block that is validated, proven or
// inserted is shown to one of go-ethereum's tracers. Nil hooks turn tracing off.
//
// A traced block runs in turn, and once, even if it carries its access list. Its
// events come on the caller's goroutine, and are those of go-ethereum's own import:
// of the block, its system calls, transactions, calls, opcodes and gas, and of
// balances, nonces, code, storage, logs and block hashes. OnBlockStart has no safe or
// finalized header. OnBlockchainInit, OnGenesisBlock, OnSkippedBlock, OnStateUpdate
// and OnClose are never called.
//
// OnBlockEnd gets the error of validation. If that is no verdict, the events are void:
// the EVM runs on past a missing part of the witness, to the end of the transaction.
// A block that a [Chain] refuses unseen has no events.
//
// A tracer changes no verdict, cache or witness, as long as it modifies nothing that
// it is shown. It may read any state: that is no access, and is answered by the
// parent's cache or the source. Where neither can, see [Result.TraceErr].
func WithTracer(ctx context.Context, hooks *tracing.Hooks) context.Context {
	return context.WithValue(ctx, tracerKey{}, hooks)
}

// trace is [validation.run] under a tracer, which reads the state through a view.
func (v *validation) trace(ctx context.Context, block *types.Block, hooks *tracing.Hooks, view *execution.View) (*Result, error) {
	v.tracer = viewing(hooks, view, block)
	if hooks.OnBlockStart != nil {
		hooks.OnBlockStart(tracing.BlockEvent{Block: block})
	}
	result, err := v.run(ctx, block)
	if hooks.OnBlockEnd != nil {
		hooks.OnBlockEnd(err)
	}
	if err == nil {
		result.TraceErr = view.Err()
	}
	return result, err
}

// viewing returns hooks that give a tracer the view in place of the state, and
// complete receipts.
func viewing(hooks *tracing.Hooks, view *execution.View, block *types.Block) *tracing.Hooks {
	wrapped := *hooks
	wrapped.OnSystemCallStartV2 = func(env *tracing.VMContext) {
		env.StateDB = view
		hooks.EmitSystemCallStart(env)
	}
	if hooks.OnTxStart != nil {
		wrapped.OnTxStart = func(env *tracing.VMContext, tx *types.Transaction, from common.Address) {
			env.StateDB = view
			hooks.OnTxStart(env, tx, from)
		}
	}
	if hooks.HasTxEndHook() {
		wrapped.OnTxEndV2 = func(receipt *types.Receipt, usage *tracing.TxGasUsage, err error) {
			hooks.EmitTxEnd(completed(receipt, block), usage, err)
		}
	}
	return &wrapped
}

// completed returns a receipt with its bloom and its place. It is a copy, because
// other cores are about to complete the block's own.
func completed(receipt *types.Receipt, block *types.Block) *types.Receipt {
	if receipt == nil {
		return nil
	}
	whole := *receipt
	whole.Bloom, whole.BlockHash, whole.Logs = types.CreateBloom(receipt), block.Hash(), nil
	for _, log := range receipt.Logs {
		placed := *log
		placed.BlockNumber, placed.BlockHash, placed.BlockTimestamp = block.NumberU64(), block.Hash(), block.Time()
		whole.Logs = append(whole.Logs, &placed)
	}
	return &whole
}
