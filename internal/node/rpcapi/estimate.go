package rpcapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
	"github.com/holiman/uint256"
)

// estimateSlack is the share by which an estimate may exceed the gas needed.
const estimateSlack = 0.015

func (api *ethAPI) EstimateGas(ctx context.Context, args callArgs, name *rpc.BlockNumberOrHash, state *stateOverrides, block *blockOverrides) (hexutil.Uint64, error) {
	if err := args.checkBlobFee(); err != nil {
		return 0, err
	}
	c := newCall(args, state, block)
	gas, err := withState(ctx, api, name, &task{Estimate: c}, c.estimate)
	return hexutil.Uint64(gas), err
}

// estimate searches for the least gas with which the call succeeds. It tries the
// amounts that go-ethereum would, and so arrives at the same number.
func (c *call) estimate(v *view) (uint64, error) {
	s, err := c.stage(v)
	if err != nil {
		return 0, err
	}
	args := c.Args
	args.Gas = cmp.Or(args.Gas, new(hexutil.Uint64))
	msg, err := s.message(&args)
	if err != nil {
		return 0, err
	}
	gas, err := s.search(msg)
	return gas, cmp.Or(s.void(), err)
}

func (s *stage) search(msg *core.Message) (uint64, error) {
	enough, err := s.mostGas(msg)
	if err != nil {
		return 0, err
	}
	if len(msg.Data) == 0 && msg.To != nil && s.state.GetCodeSize(*msg.To) == 0 {
		if result, _ := s.try(msg, params.TxGas); succeeded(result) {
			return result.UsedGas, nil
		}
	}
	result, err := s.try(msg, enough)
	switch {
	case err != nil:
		return 0, err
	case result == nil || errors.Is(result.Err, vm.ErrOutOfGas):
		return 0, fmt.Errorf("gas required exceeds allowance (%d)", enough)
	case result.Failed():
		return 0, cmp.Or(s.writeOutput(result), explainRevert(result.Err, result.Revert()))
	}

	tooLittle := result.UsedGas - 1
	narrow := func(gas uint64) error {
		result, err := s.try(msg, gas)
		if succeeded(result) {
			enough = gas
		} else {
			tooLittle = gas
		}
		return cmp.Or(s.void(), err)
	}
	// Most calls need what they used before refunds, and the 64th that a nested call holds back.
	if likely := (result.MaxUsedGas + params.CallStipend) * 64 / 63; likely < enough {
		err = narrow(likely)
	}
	for err == nil && tooLittle+1 < enough && float64(enough-tooLittle)/float64(enough) >= estimateSlack {
		err = narrow(min(tooLittle+(enough-tooLittle)/2, 2*tooLittle))
	}
	return enough, err
}

func succeeded(result *core.ExecutionResult) bool { return result != nil && !result.Failed() }

// try runs the message with an amount of gas. There is neither a result nor an
// error if the amount is one that no transaction of this kind may have.
func (s *stage) try(msg *core.Message, gas uint64) (*core.ExecutionResult, error) {
	limited := *msg
	limited.GasLimit = gas
	result, err := s.execute(&limited)
	switch {
	case err == nil:
		return result, nil
	case errors.Is(err, core.ErrIntrinsicGas), errors.Is(err, core.ErrGasLimitTooHigh):
		return nil, nil
	}
	return nil, fmt.Errorf("failed with %d gas: %w", gas, err)
}

// mostGas is the most that the request and the rules allow, and that the sender can pay for.
func (s *stage) mostGas(msg *core.Message) (uint64, error) {
	most := msg.GasLimit
	if most < params.TxGas {
		most = min(s.header.GasLimit, CallGas)
	}
	if rules := s.backend.Config().Rules(s.header.Number, true, s.header.Time); rules.IsOsaka && !rules.IsAmsterdam {
		most = min(most, params.MaxTxGas)
	}
	if msg.GasFeeCap.IsZero() {
		return most, nil
	}
	funds := s.state.GetBalance(msg.From).Clone()
	if !funds.Gt(msg.Value) {
		return 0, core.ErrInsufficientFundsForTransfer
	}
	funds.Sub(funds, msg.Value)
	if len(msg.BlobHashes) > 0 {
		blobGas := uint256.NewInt(uint64(len(msg.BlobHashes)) * params.BlobTxBlobGasPerBlob)
		cost, overflow := blobGas.MulOverflow(blobGas, msg.BlobGasFeeCap)
		if overflow || !funds.Gt(cost) {
			return 0, core.ErrInsufficientFunds
		}
		funds.Sub(funds, cost)
	}
	if affordable := funds.Div(funds, msg.GasFeeCap); affordable.LtUint64(most) {
		return affordable.Uint64(), nil
	}
	return most, nil
}
