package rpcapi

import (
	"cmp"
	"context"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/gasestimator"
	"github.com/ethereum/go-ethereum/eth/tracers/logger"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"
)

// estimateSlack is the share by which an estimate may exceed the gas needed.
const estimateSlack = 0.015

// A call is a message that is ready to run on a block's state.
type call struct {
	*world
	msg         *core.Message
	state       *state.StateDB
	header      *types.Header
	blobBaseFee *big.Int // nil unless overridden
	overridden  stateOverrides
}

// withCall prepares a call and hands it to run. If any state was not to be had,
// the EVM saw zeros in its place, so whatever run returned is void.
func withCall[T any](ctx context.Context, api *ethAPI, args callArgs, name *rpc.BlockNumberOrHash,
	accounts *stateOverrides, block *blockOverrides, run func(*call) (T, error)) (T, error) {
	return withState(ctx, api, name, func(r *reader) (none T, err error) {
		changes := valueOr(block, blockOverrides{})
		if err := changes.check(); err != nil {
			return none, err
		}
		c := &call{
			world:       &world{reader: r},
			header:      changes.apply(r.header),
			blobBaseFee: changes.BlobBaseFee.ToInt(),
			overridden:  valueOr(accounts, nil),
		}
		if c.msg, err = args.message(c.Config().ChainID, c.header.BaseFee); err != nil {
			return none, err
		}
		if c.state, err = state.NewWithReader(r.header.Root, noTries{}, c.world); err != nil {
			return none, err
		}
		if err := c.overridden.apply(c.state); err != nil {
			return none, err
		}
		result, err := run(c)
		switch {
		case c.failure != nil:
			return none, c.failure
		case r.ctx.Err() != nil:
			return none, errTimeout
		}
		return result, err
	})
}

// execute runs the message on a copy of the state.
func (c *call) execute(tracer *tracing.Hooks) (*core.ExecutionResult, error) {
	block := core.NewEVMBlockContext(c.header, c.world, nil)
	block.GetHash = core.GetHashFn(c.reader.header, c.world) // overriding the number adds no ancestors
	block.BlobBaseFee = cmp.Or(c.blobBaseFee, block.BlobBaseFee)
	// A call that offers no fee runs in a block that asks for none.
	if c.msg.GasPrice.IsZero() {
		block.BaseFee = new(big.Int)
	}
	if c.msg.BlobGasFeeCap != nil && c.msg.BlobGasFeeCap.IsZero() {
		block.BlobBaseFee = new(big.Int)
	}
	evm := vm.NewEVM(block, c.state.Copy(), c.Config(), vm.Config{NoBaseFee: true, Tracer: tracer})
	defer evm.Release()
	evm.SetPrecompiles(c.precompiles())
	defer context.AfterFunc(c.ctx, evm.Cancel)()
	return core.ApplyMessage(evm, c.msg, nil)
}

// precompiles leaves out those in whose place the caller has put an account.
func (c *call) precompiles() vm.PrecompiledContracts {
	active := vm.ActivePrecompiledContracts(c.Config().Rules(c.header.Number, true, c.header.Time))
	for addr := range c.overridden {
		delete(active, addr)
	}
	return active
}

func (api *ethAPI) Call(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, accounts *stateOverrides, block *blockOverrides) (hexutil.Bytes, error) {
	return withCall(ctx, api, args, name, accounts, block, func(c *call) (hexutil.Bytes, error) {
		c.msg.SkipExecutionGasCapCheck()
		result, err := c.execute(nil)
		if err != nil {
			return nil, fmt.Errorf("err: %w (supplied gas %d)", err, c.msg.GasLimit)
		}
		return result.Return(), explainRevert(result.Err, result.Revert())
	})
}

func (api *ethAPI) EstimateGas(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, accounts *stateOverrides, block *blockOverrides) (hexutil.Uint64, error) {
	// To the estimator, no gas means up to the block's limit.
	args.Gas = cmp.Or(args.Gas, new(hexutil.Uint64))
	return withCall(ctx, api, args, name, accounts, block, func(c *call) (hexutil.Uint64, error) {
		gas, output, err := gasestimator.Estimate(c.ctx, c.msg, &gasestimator.Options{
			Config:      c.Config(),
			Chain:       c.world,
			Header:      c.header,
			State:       c.state,
			BlobBaseFee: c.blobBaseFee,
			ErrorRatio:  estimateSlack,
		}, CallGas)
		return hexutil.Uint64(gas), explainRevert(err, output)
	})
}

type accessListJSON struct {
	AccessList types.AccessList `json:"accessList"`
	GasUsed    hexutil.Uint64   `json:"gasUsed"`
	Error      string           `json:"error,omitempty"`
}

// CreateAccessList repeats the call until its list stays the same, because a
// list changes the gas left, and with that perhaps what the call does.
func (api *ethAPI) CreateAccessList(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, accounts *stateOverrides) (*accessListJSON, error) {
	return withCall(ctx, api, args, name, accounts, nil, func(c *call) (*accessListJSON, error) {
		// Unlike the other calls, this one makes up the fee cap that a tip lacks.
		if args.TipCap != nil && args.FeeCap == nil {
			c.msg.GasPrice = new(uint256.Int).Add(c.msg.GasTipCap, uint256.MustFromBig(c.header.BaseFee))
			c.msg.GasFeeCap = new(uint256.Int).Add(c.msg.GasPrice, uint256.MustFromBig(c.header.BaseFee))
		}
		warm := c.warmAccounts()
		known := logger.NewAccessListTracer(args.AccessList, warm)
		for c.ctx.Err() == nil {
			c.msg.AccessList = known.AccessList()
			seen := logger.NewAccessListTracer(c.msg.AccessList, warm)
			result, err := c.execute(seen.Hooks())
			if err != nil {
				return nil, fmt.Errorf("failed to apply transaction: %w", err)
			}
			if seen.Equal(known) {
				out := &accessListJSON{AccessList: c.msg.AccessList, GasUsed: hexutil.Uint64(result.UsedGas)}
				if result.Err != nil {
					out.Error = result.Err.Error()
				}
				return out, nil
			}
			known = seen
		}
		return nil, errTimeout
	})
}

// warmAccounts are those that a transaction gains nothing by listing.
func (c *call) warmAccounts() map[common.Address]struct{} {
	created := crypto.CreateAddress(c.msg.From, c.state.GetNonce(c.msg.From))
	warm := map[common.Address]struct{}{c.msg.From: {}, valueOr(c.msg.To, created): {}}
	for addr := range c.precompiles() {
		warm[addr] = struct{}{}
	}
	for _, auth := range c.msg.SetCodeAuthorizations {
		if authority, err := auth.Authority(); err == nil && (auth.ChainID.IsZero() || auth.ChainID.CmpBig(c.Config().ChainID) == 0) {
			warm[authority] = struct{}{}
		}
	}
	return warm
}
