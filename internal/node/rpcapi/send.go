package rpcapi

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/big"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto/kzg4844"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"
)

func checkFee(tx *types.Transaction) error {
	wei, _ := new(big.Int).Mul(tx.GasPrice(), new(big.Int).SetUint64(tx.Gas())).Float64()
	if fee, most := wei/params.Ether, ethconfig.Defaults.RPCTxFeeCap; fee > most {
		return fmt.Errorf("tx fee (%.2f ether) exceeds the configured cap (%.2f ether)", fee, most)
	}
	return nil
}

func (api *ethAPI) submit(ctx context.Context, tx *types.Transaction) (common.Hash, error) {
	if err := checkFee(tx); err != nil {
		return common.Hash{}, err
	}
	if !tx.Protected() && !api.wallet.Unprotected {
		return common.Hash{}, errors.New("only replay-protected (EIP-155) transactions allowed over RPC")
	}
	rest(ctx)
	return tx.Hash(), api.backend.SendTransaction(ctx, tx)
}

func (api *ethAPI) SendRawTransaction(ctx context.Context, raw hexutil.Bytes) (common.Hash, error) {
	tx := new(types.Transaction)
	if err := tx.UnmarshalBinary(raw); err != nil {
		return common.Hash{}, err
	}
	return api.submit(ctx, tx)
}

// SendRawTransactionSync sends a transaction and waits for its receipt (EIP-7966).
func (api *ethAPI) SendRawTransactionSync(ctx context.Context, raw hexutil.Bytes, milliseconds *uint64) (*receiptJSON, error) {
	hash, err := api.SendRawTransaction(ctx, raw)
	if err != nil {
		return nil, err
	}
	timeout := ethconfig.Defaults.TxSyncDefaultTimeout
	if milliseconds != nil && *milliseconds > 0 {
		timeout = time.Duration(min(*milliseconds, uint64(ethconfig.Defaults.TxSyncMaxTimeout.Milliseconds()))) * time.Millisecond
	}
	ctx, cancel := api.limit(ctx, timeout)
	defer cancel()
	for {
		changed := api.backend.Changed()
		if receipt, err := api.GetTransactionReceipt(ctx, hash); receipt != nil || err != nil && ctx.Err() == nil {
			return receipt, err
		}
		rest(ctx)
		select {
		case <-changed:
		case <-ctx.Done():
			message := fmt.Sprintf("The transaction was added to the transaction pool but wasn't processed in %v", timeout)
			return nil, &codedError{codeNotMinedYet, message, hash.Hex()}
		}
	}
}

// transactionArgs are what a client gives for the node to make a transaction of.
type transactionArgs struct {
	callArgs
	Blobs []kzg4844.Blob `json:"blobs"`
}

type filledJSON struct {
	Raw hexutil.Bytes      `json:"raw"`
	Tx  *types.Transaction `json:"tx"`
}

func (api *ethAPI) FillTransaction(ctx context.Context, args transactionArgs) (*filledJSON, error) {
	tx, err := api.fill(ctx, args)
	if err != nil {
		return nil, err
	}
	raw, err := tx.MarshalBinary()
	return &filledJSON{raw, tx}, err
}

// fill returns a transaction, not yet signed, with the fees, the nonce and the
// gas that args leave out.
func (api *ethAPI) fill(ctx context.Context, args transactionArgs) (*types.Transaction, error) {
	head, err := api.latest()
	if err != nil {
		return nil, err
	}
	config := api.backend.Config()
	sidecar, err := args.sidecar(config.IsOsaka(head.Number, head.Time))
	if err != nil {
		return nil, err
	}
	if err := args.fillFees(ctx, config, head, api.suggestTip); err != nil {
		return nil, err
	}
	if err := args.checkComplete(); err != nil {
		return nil, err
	}
	if args.Nonce == nil {
		nonce, err := api.GetTransactionCount(ctx, args.From, new(rpc.BlockNumberOrHashWithNumber(rpc.PendingBlockNumber)))
		if err != nil {
			return nil, err
		}
		args.Nonce = &nonce
	}
	if args.Gas == nil {
		gas, err := api.EstimateGas(ctx, args.callArgs, nil, nil, nil)
		if err != nil {
			return nil, err
		}
		args.Gas = &gas
	}
	msg, err := args.message(config.ChainID, head)
	if err != nil {
		return nil, err
	}
	msg.GasLimit = uint64(*args.Gas) // the cap is on calls alone
	tx := args.transaction(config.ChainID, msg)
	if sidecar != nil {
		tx = tx.WithBlobTxSidecar(sidecar)
	}
	return tx, nil
}

func (a *transactionArgs) checkComplete() error {
	switch {
	case a.Data != nil && a.Input != nil && !bytes.Equal(*a.Data, *a.Input):
		return errors.New(`both "data" and "input" are set and not equal. Please use "input" to pass transaction call data`)
	case a.BlobHashes != nil && len(a.BlobHashes) == 0:
		return errors.New("need at least 1 blob for a blob transaction")
	case a.BlobHashes != nil && a.GasPrice != nil:
		return errors.New("both gasPrice and blobVersionedHashes specified")
	case a.To == nil && a.BlobHashes != nil:
		return errors.New(`missing "to" in blob transaction`)
	case a.To == nil && len(a.input()) == 0:
		return errors.New("contract creation without any data provided")
	}
	for i, authorization := range a.Authorizations {
		if authorization.V > 1 {
			return fmt.Errorf("authorization %d: %w", i, types.ErrInvalidYParity)
		}
	}
	return nil
}

// sidecar commits to the blobs, if there are any, and fills in their hashes.
// From Osaka on, each cell of a blob has a proof.
func (a *transactionArgs) sidecar(osaka bool) (*types.BlobTxSidecar, error) {
	if n := max(len(a.Blobs), len(a.BlobHashes)); n > params.BlobTxMaxBlobs {
		return nil, fmt.Errorf("too many blobs in transaction (have=%d, max=%d)", n, params.BlobTxMaxBlobs)
	}
	if a.Blobs == nil {
		return nil, nil
	}
	sidecar := &types.BlobTxSidecar{Blobs: a.Blobs}
	for i := range a.Blobs {
		commitment, err := kzg4844.BlobToCommitment(&a.Blobs[i])
		if err != nil {
			return nil, fmt.Errorf("blob %d: %w", i, err)
		}
		proof, err := kzg4844.ComputeBlobProof(&a.Blobs[i], commitment)
		if err != nil {
			return nil, fmt.Errorf("blob %d: %w", i, err)
		}
		sidecar.Commitments, sidecar.Proofs = append(sidecar.Commitments, commitment), append(sidecar.Proofs, proof)
	}
	if a.BlobHashes == nil {
		a.BlobHashes = sidecar.BlobHashes()
	}
	if err := sidecar.ValidateBlobCommitmentHashes(a.BlobHashes); err != nil || !osaka {
		return sidecar, err
	}
	return sidecar, sidecar.ToV1()
}
