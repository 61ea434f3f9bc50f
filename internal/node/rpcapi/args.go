package rpcapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
)

// callArgs is a transaction without a signature, in which every field is optional.
type callArgs struct {
	From           common.Address               `json:"from,omitzero"`
	To             *common.Address              `json:"to,omitzero"`
	ChainID        *hexutil.Big                 `json:"chainId,omitzero"`
	Nonce          *hexutil.Uint64              `json:"nonce,omitzero"`
	Value          *hexutil.Big                 `json:"value,omitzero"`
	Input          *hexutil.Bytes               `json:"input,omitzero"`
	Data           *hexutil.Bytes               `json:"data,omitzero"` // the older name of Input
	Gas            *hexutil.Uint64              `json:"gas,omitzero"`
	GasPrice       *hexutil.Big                 `json:"gasPrice,omitzero"`
	FeeCap         *hexutil.Big                 `json:"maxFeePerGas,omitzero"`
	TipCap         *hexutil.Big                 `json:"maxPriorityFeePerGas,omitzero"`
	BlobFeeCap     *hexutil.Big                 `json:"maxFeePerBlobGas,omitzero"`
	BlobHashes     []common.Hash                `json:"blobVersionedHashes,omitzero"`
	AccessList     types.AccessList             `json:"accessList,omitzero"`
	Authorizations []types.SetCodeAuthorization `json:"authorizationList,omitzero"`
}

var errMixedFees = errors.New("both gasPrice and (maxFeePerGas or maxPriorityFeePerGas) specified")

func (a *callArgs) mixesFees() bool { return a.GasPrice != nil && (a.FeeCap != nil || a.TipCap != nil) }

func (a *callArgs) input() []byte { return valueOr(cmp.Or(a.Input, a.Data), nil) }

func (a *callArgs) check(chainID *big.Int) error {
	switch {
	case a.mixesFees():
		return errMixedFees
	case a.To == nil && a.BlobHashes != nil:
		return core.ErrBlobTxCreate
	case a.To == nil && a.Authorizations != nil:
		return core.ErrSetCodeTxCreate
	case a.ChainID != nil && a.ChainID.ToInt().Cmp(chainID) != 0:
		return fmt.Errorf("chainId does not match node's (have=%v, want=%v)", a.ChainID.ToInt(), chainID)
	}
	return nil
}

// checkBlobFee is not part of check, because traces and simulations let this pass.
func (a *callArgs) checkBlobFee() error {
	if a.BlobFeeCap != nil && len(a.BlobHashes) == 0 {
		return errors.New("maxFeePerBlobGas specified without blobVersionedHashes")
	}
	return nil
}

// message fills in what a leaves out: all the gas allowed, free of charge. The
// caller decides whether the nonce is checked.
func (a *callArgs) message(chainID *big.Int, header *types.Header) (*core.Message, error) {
	if err := a.check(chainID); err != nil {
		return nil, err
	}
	msg := &core.Message{
		From:                  a.From,
		To:                    a.To,
		Nonce:                 uint64(valueOr(a.Nonce, 0)),
		Value:                 amount(a.Value),
		Data:                  a.input(),
		GasLimit:              uint64(min(valueOr(a.Gas, CallGas), CallGas)),
		GasPrice:              amount(a.GasPrice),
		GasFeeCap:             amount(cmp.Or(a.GasPrice, a.FeeCap)),
		GasTipCap:             amount(cmp.Or(a.GasPrice, a.TipCap)),
		BlobHashes:            a.BlobHashes,
		AccessList:            a.AccessList,
		SetCodeAuthorizations: a.Authorizations,
	}
	if a.GasPrice == nil {
		msg.GasPrice = uint256.MustFromBig(gasPrice(baseFee(header), msg.GasTipCap.ToBig(), msg.GasFeeCap.ToBig()))
	}
	if a.BlobHashes != nil || a.BlobFeeCap != nil {
		msg.BlobGasFeeCap = amount(a.BlobFeeCap)
	}
	return msg.SkipEOACheck().SkipGasLimitCapCheck(), nil
}

// transaction returns the transaction, not yet signed, that a message of a's stands for.
func (a *callArgs) transaction(chainID *big.Int, m *core.Message) *types.Transaction {
	var data types.TxData
	switch id, list := uint256.MustFromBig(chainID), append(types.AccessList{}, m.AccessList...); {
	case a.GasPrice != nil && m.AccessList == nil:
		data = &types.LegacyTx{Nonce: m.Nonce, To: m.To, Value: m.Value.ToBig(), Data: m.Data, Gas: m.GasLimit, GasPrice: m.GasPrice.ToBig()}
	case a.GasPrice != nil:
		data = &types.AccessListTx{ChainID: chainID, Nonce: m.Nonce, To: m.To, Value: m.Value.ToBig(), Data: m.Data, Gas: m.GasLimit,
			GasPrice: m.GasPrice.ToBig(), AccessList: list}
	case a.Authorizations != nil:
		data = &types.SetCodeTx{ChainID: id, Nonce: m.Nonce, To: *m.To, Value: m.Value, Data: m.Data, Gas: m.GasLimit,
			GasFeeCap: m.GasFeeCap, GasTipCap: m.GasTipCap, AccessList: list, AuthList: a.Authorizations}
	case a.BlobHashes != nil:
		data = &types.BlobTx{ChainID: id, Nonce: m.Nonce, To: *m.To, Value: m.Value, Data: m.Data, Gas: m.GasLimit,
			GasFeeCap: m.GasFeeCap, GasTipCap: m.GasTipCap, AccessList: list, BlobFeeCap: m.BlobGasFeeCap, BlobHashes: a.BlobHashes}
	default:
		data = &types.DynamicFeeTx{ChainID: chainID, Nonce: m.Nonce, To: m.To, Value: m.Value.ToBig(), Data: m.Data, Gas: m.GasLimit,
			GasFeeCap: m.GasFeeCap.ToBig(), GasTipCap: m.GasTipCap.ToBig(), AccessList: list}
	}
	return types.NewTx(data)
}

// fillFees gives a the fees that a block after this one should accept, with room
// for the base fees to double, and refuses those that no block could.
func (a *callArgs) fillFees(ctx context.Context, config *params.ChainConfig, header *types.Header, suggest tipFunc) error {
	isZero := func(fee *hexutil.Big) bool { return fee != nil && fee.ToInt().Sign() == 0 }
	switch {
	case isZero(a.BlobFeeCap):
		return errors.New("maxFeePerBlobGas, if specified, must be non-zero")
	case a.mixesFees():
		return errMixedFees
	case a.GasPrice != nil && a.Authorizations != nil:
		return errors.New("both gasPrice and authorizationList specified")
	case isZero(a.GasPrice):
		return errors.New("gasPrice must be non-zero after london fork")
	case isZero(a.FeeCap) && a.TipCap != nil:
		return errors.New("maxFeePerGas must be non-zero")
	}
	if fee := blobBaseFee(config, header); fee != nil && a.BlobHashes != nil && a.BlobFeeCap == nil {
		a.BlobFeeCap = (*hexutil.Big)(fee.Lsh(fee, 1))
	}
	if a.GasPrice != nil {
		return nil
	}
	if a.TipCap == nil {
		tip, err := suggest(ctx)
		if err != nil {
			return err
		}
		a.TipCap = (*hexutil.Big)(tip)
	}
	if a.FeeCap == nil {
		fee := new(big.Int).Lsh(baseFee(header), 1)
		if a.FeeCap = (*hexutil.Big)(fee.Add(fee, a.TipCap.ToInt())); fee.BitLen() > 256 {
			return core.ErrFeeCapVeryHigh
		}
	}
	if a.FeeCap.ToInt().Cmp(a.TipCap.ToInt()) < 0 {
		return fmt.Errorf("maxFeePerGas (%v) < maxPriorityFeePerGas (%v)", a.FeeCap, a.TipCap)
	}
	return nil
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
