package rpcapi

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// callArgs is a transaction without a signature, in which every field is optional.
type callArgs struct {
	From           common.Address               `json:"from"`
	To             *common.Address              `json:"to"`
	ChainID        *hexutil.Big                 `json:"chainId"`
	Nonce          *hexutil.Uint64              `json:"nonce"`
	Value          *hexutil.Big                 `json:"value"`
	Input          *hexutil.Bytes               `json:"input"`
	Data           *hexutil.Bytes               `json:"data"` // the older name of Input
	Gas            *hexutil.Uint64              `json:"gas"`
	GasPrice       *hexutil.Big                 `json:"gasPrice"`
	FeeCap         *hexutil.Big                 `json:"maxFeePerGas"`
	TipCap         *hexutil.Big                 `json:"maxPriorityFeePerGas"`
	BlobFeeCap     *hexutil.Big                 `json:"maxFeePerBlobGas"`
	BlobHashes     []common.Hash                `json:"blobVersionedHashes"`
	AccessList     types.AccessList             `json:"accessList"`
	Authorizations []types.SetCodeAuthorization `json:"authorizationList"`
}

func (a *callArgs) check(chainID *big.Int) error {
	switch {
	case a.BlobFeeCap != nil && len(a.BlobHashes) == 0:
		return errors.New("maxFeePerBlobGas specified without blobVersionedHashes")
	case a.GasPrice != nil && (a.FeeCap != nil || a.TipCap != nil):
		return errors.New("both gasPrice and (maxFeePerGas or maxPriorityFeePerGas) specified")
	case a.To == nil && a.BlobHashes != nil:
		return core.ErrBlobTxCreate
	case a.To == nil && a.Authorizations != nil:
		return core.ErrSetCodeTxCreate
	case a.ChainID != nil && a.ChainID.ToInt().Cmp(chainID) != 0:
		return fmt.Errorf("chainId does not match node's (have=%v, want=%v)", a.ChainID.ToInt(), chainID)
	}
	return nil
}

// message fills in what a leaves out: all the gas allowed, free of charge.
func (a *callArgs) message(chainID, baseFee *big.Int) (*core.Message, error) {
	if err := a.check(chainID); err != nil {
		return nil, err
	}
	msg := &core.Message{
		From:                  a.From,
		To:                    a.To,
		Nonce:                 uint64(valueOr(a.Nonce, 0)),
		Value:                 amount(a.Value),
		Data:                  valueOr(cmp.Or(a.Input, a.Data), nil),
		GasLimit:              uint64(min(valueOr(a.Gas, CallGas), CallGas)),
		GasPrice:              amount(a.GasPrice),
		GasFeeCap:             amount(cmp.Or(a.GasPrice, a.FeeCap)),
		GasTipCap:             amount(cmp.Or(a.GasPrice, a.TipCap)),
		BlobHashes:            a.BlobHashes,
		AccessList:            a.AccessList,
		SetCodeAuthorizations: a.Authorizations,
	}
	if a.GasPrice == nil {
		msg.GasPrice = uint256.MustFromBig(gasPrice(baseFee, msg.GasTipCap.ToBig(), msg.GasFeeCap.ToBig()))
	}
	if a.BlobHashes != nil {
		msg.BlobGasFeeCap = amount(a.BlobFeeCap)
	}
	return msg.SkipNonceCheck().SkipEOACheck().SkipGasLimitCapCheck(), nil
}

func valueOr[T any](p *T, otherwise T) T {
	if p == nil {
		return otherwise
	}
	return *p
}

// amount reads nil as zero. No hexutil.Big decodes to more than 256 bits.
func amount(n *hexutil.Big) *uint256.Int {
	if n == nil {
		return new(uint256.Int)
	}
	return uint256.MustFromBig(n.ToInt())
}

// stateOverrides are changes to the state that hold for one call.
type stateOverrides map[common.Address]struct {
	Nonce          *hexutil.Uint64             `json:"nonce"`
	Balance        *hexutil.Big                `json:"balance"`
	Code           *hexutil.Bytes              `json:"code"`
	State          map[common.Hash]common.Hash `json:"state"`
	StateDiff      map[common.Hash]common.Hash `json:"stateDiff"`
	MovePrecompile *common.Address             `json:"movePrecompileToAddress"`
}

func (o stateOverrides) apply(db *state.StateDB) error {
	for addr, account := range o {
		switch {
		case account.MovePrecompile != nil:
			return invalidParams("movePrecompileToAddress is only supported by producers")
		case account.State != nil && account.StateDiff != nil:
			return fmt.Errorf("account %v has both 'state' and 'stateDiff'", addr)
		case account.State != nil:
			db.SetStorage(addr, account.State)
		}
		for slot, value := range account.StateDiff {
			db.SetState(addr, slot, value)
		}
		if account.Nonce != nil {
			db.SetNonce(addr, uint64(*account.Nonce), tracing.NonceChangeUnspecified)
		}
		if account.Balance != nil {
			db.SetBalance(addr, amount(account.Balance), tracing.BalanceChangeUnspecified)
		}
		if account.Code != nil {
			db.SetCode(addr, *account.Code, tracing.CodeChangeUnspecified)
		}
	}
	// The call must be charged as if the changes had been there before it began.
	db.Finalise(params.Rules{})
	return nil
}

// blockOverrides are changes to the block that hold for one call.
type blockOverrides struct {
	Number       *hexutil.Big    `json:"number"`
	Time         *hexutil.Uint64 `json:"time"`
	GasLimit     *hexutil.Uint64 `json:"gasLimit"`
	FeeRecipient *common.Address `json:"feeRecipient"`
	PrevRandao   *common.Hash    `json:"prevRandao"`
	BaseFee      *hexutil.Big    `json:"baseFeePerGas"`
	BlobBaseFee  *hexutil.Big    `json:"blobBaseFee"`
	// These are read only to be refused.
	BeaconRoot  *common.Hash       `json:"beaconRoot"`
	Withdrawals *types.Withdrawals `json:"withdrawals"`
}

func (o blockOverrides) check() error {
	const unsupported = "block override %q is not supported for this RPC method"
	switch {
	case o.BeaconRoot != nil:
		return fmt.Errorf(unsupported, "beaconRoot")
	case o.Withdrawals != nil:
		return fmt.Errorf(unsupported, "withdrawals")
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
