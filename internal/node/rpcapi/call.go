package rpcapi

import (
	"cmp"
	"context"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/tracers/logger"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/internal/execution"
)

// A call is one message, and the changes to the state and the block that it runs on.
type call struct {
	Args  callArgs       `json:"args"`
	State stateOverrides `json:"stateOverrides,omitzero"`
	Block blockOverrides `json:"blockOverrides,omitzero"`
}

func newCall(args callArgs, state *stateOverrides, block *blockOverrides) *call {
	return &call{args, valueOr(state, nil), valueOr(block, blockOverrides{})}
}

// A stage is a state with a call's overrides on it, on which messages can run.
type stage struct {
	*view
	state       *execution.State
	header      *types.Header // as overridden
	block       vm.BlockContext
	precompiles vm.PrecompiledContracts
}

// stage sets the call up on the state after the view's block.
func (c *call) stage(v *view) (*stage, error) {
	state, ancestors := v.newState()
	return c.stageOn(v, state, ancestors, v.header)
}

// stageOn sets the call up on a state in or after a block.
func (c *call) stageOn(v *view, state *execution.State, ancestors *execution.Ancestors, header *types.Header) (s *stage, err error) {
	if err := c.Block.checkForCall(); err != nil {
		return nil, err
	}
	s = &stage{view: v, state: state, header: c.Block.apply(header)}
	// What follows from the ancestors and from the time stays that of the real block.
	s.block = ancestors.BlockContext(header)
	s.block.BlockNumber, s.block.Time, s.block.GasLimit = s.header.Number, s.header.Time, s.header.GasLimit
	s.block.Coinbase, s.block.BaseFee = s.header.Coinbase, s.header.BaseFee
	s.block.Random = cmp.Or(c.Block.PrevRandao, s.block.Random)
	s.block.BlobBaseFee = cmp.Or(c.Block.BlobBaseFee.ToInt(), s.block.BlobBaseFee)
	s.precompiles, err = c.State.apply(state, ancestors.Config(), s.header)
	return s, err
}

func (s *stage) message(args *callArgs) (*core.Message, error) {
	msg, err := args.message(s.backend.Config().ChainID, s.header)
	if err != nil {
		return nil, err
	}
	return msg.SkipNonceCheck(), nil
}

// newEVM returns an EVM for a message, and a function that frees it.
func (s *stage) newEVM(msg *core.Message, tracers ...*tracing.Hooks) (*vm.EVM, func()) {
	hooks, ended := s.hooks(tracers...)
	block := s.block
	// A call that offers no fee runs in a block that asks for none.
	if msg.GasPrice.IsZero() {
		block.BaseFee = new(big.Int)
	}
	if msg.BlobGasFeeCap != nil && msg.BlobGasFeeCap.IsZero() {
		block.BlobBaseFee = new(big.Int)
	}
	evm := s.state.NewEVM(block, s.backend.Config(), vm.Config{NoBaseFee: true, Tracer: hooks})
	evm.SetPrecompiles(s.precompiles)
	detach := context.AfterFunc(s.ctx, evm.Cancel)
	return evm, func() { detach(); evm.Release(); ended() }
}

// execute runs a message, and leaves the state as it was.
func (s *stage) execute(msg *core.Message, tracers ...*tracing.Hooks) (*core.ExecutionResult, error) {
	evm, free := s.newEVM(msg, tracers...)
	defer free()
	defer s.state.RevertToSnapshot(s.state.Snapshot())
	return core.ApplyMessage(evm, msg, nil)
}

// void returns why all that ran on the stage says nothing, if that is so: the
// EVM saw zeros in place of state that was not to be had, or it was stopped.
func (s *stage) void() error { return cmp.Or(s.state.Err(), context.Cause(s.ctx)) }

func (api *ethAPI) Call(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, state *stateOverrides, block *blockOverrides) (hexutil.Bytes, error) {
	if err := args.checkBlobFee(); err != nil {
		return nil, err
	}
	c := newCall(args, state, block)
	return withState(ctx, api, name, &task{Call: c}, c.output)
}

// outcome runs the call once. A revert is an outcome, and no error.
func (c *call) outcome(v *view) (*core.ExecutionResult, error) {
	s, err := c.stage(v)
	if err != nil {
		return nil, err
	}
	msg, err := s.message(&c.Args)
	if err != nil {
		return nil, err
	}
	result, err := s.execute(msg.SkipExecutionGasCapCheck())
	switch {
	case s.state.Err() != nil:
		return nil, s.state.Err()
	case err != nil:
		return nil, fmt.Errorf("err: %w (supplied gas %d)", err, msg.GasLimit)
	}
	return result, nil
}

func (c *call) output(v *view) (hexutil.Bytes, error) {
	result, err := c.outcome(v)
	if err != nil {
		return nil, err
	}
	if err := v.writeOutput(result); err != nil {
		return nil, err
	}
	return result.Return(), explainRevert(result.Err, result.Revert())
}

func (m *meter) writeOutput(result *core.ExecutionResult) error {
	return m.write(outputSize(result.ReturnData, result.Failed()))
}

type accessListJSON struct {
	AccessList types.AccessList `json:"accessList"`
	GasUsed    hexutil.Uint64   `json:"gasUsed"`
	Error      string           `json:"error,omitempty"`
}

func (api *ethAPI) CreateAccessList(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, state *stateOverrides) (*accessListJSON, error) {
	if err := args.checkBlobFee(); err != nil {
		return nil, err
	}
	c := newCall(args, state, nil)
	return withState(ctx, api, name, &task{AccessList: c}, c.accessList)
}

// accessList repeats the call until its list stays the same, because a list
// changes the gas left, and with that perhaps what the call does.
func (c *call) accessList(v *view) (*accessListJSON, error) {
	s, err := c.stage(v)
	if err != nil {
		return nil, err
	}
	args, config := c.Args, v.backend.Config()
	// Unlike other calls, one that names any fee is given the rest.
	if cmp.Or(args.GasPrice, args.FeeCap, args.TipCap, args.BlobFeeCap) != nil {
		if err := args.fillFees(v.ctx, config, s.header, v.tip); err != nil {
			return nil, err
		}
	}
	args.Nonce = cmp.Or(args.Nonce, new(hexutil.Uint64(s.state.GetNonce(args.From))))
	msg, err := s.message(&args)
	if err != nil {
		return nil, err
	}
	warm := s.warmAccounts(msg)
	known := logger.NewAccessListTracer(args.AccessList, warm)
	for {
		msg.AccessList = known.AccessList()
		seen := logger.NewAccessListTracer(msg.AccessList, warm)
		result, err := s.execute(msg, seen.Hooks())
		switch {
		case s.void() != nil:
			return nil, s.void()
		case err != nil:
			return nil, fmt.Errorf("failed to apply transaction: %v err: %w", args.transaction(config.ChainID, msg).Hash(), err)
		case !seen.Equal(known):
			known = seen
			continue
		}
		out := &accessListJSON{AccessList: msg.AccessList, GasUsed: hexutil.Uint64(result.UsedGas)}
		if result.Err != nil {
			out.Error = result.Err.Error()
		}
		return out, s.write(accessListSize(out.AccessList))
	}
}

// warmAccounts are those that a transaction gains nothing by listing.
func (s *stage) warmAccounts(msg *core.Message) map[common.Address]struct{} {
	warm := map[common.Address]struct{}{msg.From: {}, valueOr(msg.To, crypto.CreateAddress(msg.From, msg.Nonce)): {}}
	for addr := range s.precompiles {
		warm[addr] = struct{}{}
	}
	for _, auth := range msg.SetCodeAuthorizations {
		usable := auth.Nonce+1 > auth.Nonce && (auth.ChainID.IsZero() || auth.ChainID.CmpBig(s.backend.Config().ChainID) == 0)
		if authority, err := auth.Authority(); err == nil && usable {
			warm[authority] = struct{}{}
		}
	}
	return warm
}
