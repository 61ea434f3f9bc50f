package rpcapi

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/execution"
)

// stateOverrides are changes to the state that hold for one request.
type stateOverrides map[common.Address]accountOverrides

type accountOverrides struct {
	Nonce          *hexutil.Uint64             `json:"nonce,omitzero"`
	Balance        *hexutil.Big                `json:"balance,omitzero"`
	Code           *hexutil.Bytes              `json:"code,omitzero"`
	State          map[common.Hash]common.Hash `json:"state,omitzero"`
	StateDiff      map[common.Hash]common.Hash `json:"stateDiff,omitzero"`
	MovePrecompile *common.Address             `json:"movePrecompileToAddress,omitzero"`
}

// apply changes the state, and returns the precompiles of a block as they then
// are: an account that is overridden is one no more.
func (o stateOverrides) apply(state *execution.State, config *params.ChainConfig, header *types.Header) (vm.PrecompiledContracts, error) {
	precompiles := vm.ActivePrecompiledContracts(config.Rules(header.Number, header.Difficulty.Sign() == 0, header.Time))
	for _, addr := range slices.SortedFunc(maps.Keys(o), common.Address.Cmp) {
		account := o[addr]
		if to := account.MovePrecompile; to != nil {
			if precompiles[addr] == nil {
				return nil, fmt.Errorf("account %v is not a precompile", addr)
			}
			if _, taken := o[*to]; taken {
				return nil, fmt.Errorf("account %v is already overridden", *to)
			}
			precompiles[*to] = precompiles[addr]
		}
		delete(precompiles, addr)
		if account.State != nil && account.StateDiff != nil {
			return nil, fmt.Errorf("account %v has both 'state' and 'stateDiff'", addr)
		}
		account.apply(state, addr)
	}
	// A call must be charged as if the changes had been there before it began.
	state.Finalise(params.Rules{})
	return precompiles, state.Err()
}

func (o accountOverrides) apply(state *execution.State, addr common.Address) {
	slots := o.StateDiff
	if o.State != nil {
		state.ClearStorage(addr)
		slots = o.State
	}
	for slot, value := range slots {
		state.SetState(addr, slot, value)
	}
	if o.Nonce != nil {
		state.SetNonce(addr, uint64(*o.Nonce), tracing.NonceChangeUnspecified)
	}
	if o.Balance != nil {
		state.SetBalance(addr, amount(o.Balance))
	}
	if o.Code != nil {
		state.SetCode(addr, *o.Code, tracing.CodeChangeUnspecified)
	}
}

// blockOverrides are changes to a block that hold for one request.
type blockOverrides struct {
	Number       *hexutil.Big    `json:"number,omitzero"`
	Time         *hexutil.Uint64 `json:"time,omitzero"`
	GasLimit     *hexutil.Uint64 `json:"gasLimit,omitzero"`
	FeeRecipient *common.Address `json:"feeRecipient,omitzero"`
	PrevRandao   *common.Hash    `json:"prevRandao,omitzero"`
	BaseFee      *hexutil.Big    `json:"baseFeePerGas,omitzero"`
	BlobBaseFee  *hexutil.Big    `json:"blobBaseFee,omitzero"`
	Difficulty   *hexutil.Big    `json:"difficulty,omitzero"` // has no effect since the merge
	// Only a simulation takes these.
	BeaconRoot  *common.Hash      `json:"beaconRoot,omitzero"`
	Withdrawals types.Withdrawals `json:"withdrawals,omitzero"`
}

func (o blockOverrides) checkForCall() error {
	const unsupported = "block override %q is not supported for this RPC method"
	switch {
	case o.BeaconRoot != nil:
		return invalidParams(unsupported, "beaconRoot")
	case o.Withdrawals != nil:
		return invalidParams(unsupported, "withdrawals")
	}
	return nil
}

func (o blockOverrides) apply(header *types.Header) *types.Header {
	h := types.CopyHeader(header)
	h.Number = cmp.Or(o.Number.ToInt(), h.Number)
	h.BaseFee = cmp.Or(o.BaseFee.ToInt(), h.BaseFee)
	h.Time = valueOr((*uint64)(o.Time), h.Time)
	h.GasLimit = valueOr((*uint64)(o.GasLimit), h.GasLimit)
	h.Coinbase = valueOr(o.FeeRecipient, h.Coinbase)
	h.MixDigest = valueOr(o.PrevRandao, h.MixDigest)
	return h
}
