package rpcapi

import (
	"context"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
)

type txpoolAPI struct{ eth *ethAPI }

// poolJSON is something of the transactions that can run, and of those behind a gap.
type poolJSON[T any] struct {
	Pending T `json:"pending"`
	Queued  T `json:"queued"`
}

type bySender = map[common.Address][]*types.Transaction

// showPool reads the pool, which takes the senders' accounts, and shows both its parts.
func showPool[T any](ctx context.Context, api *ethAPI, show func(bySender) T) (*poolJSON[T], error) {
	ctx, cancel := api.limit(ctx, CallTimeout)
	defer cancel()
	pending, queued := api.backend.PoolContent(ctx)
	return &poolJSON[T]{show(pending), show(queued)}, context.Cause(ctx)
}

func byNonce[T any](txs []*types.Transaction, show func(*types.Transaction) T) map[uint64]T {
	shown := make(map[uint64]T, len(txs))
	for _, tx := range txs {
		shown[tx.Nonce()] = show(tx)
	}
	return shown
}

// showEach shows the whole pool, by the sender's address with its checksum, and by nonce.
func showEach[T any](ctx context.Context, api *ethAPI, show func(*types.Transaction) T) (*poolJSON[map[string]map[uint64]T], error) {
	return showPool(ctx, api, func(part bySender) map[string]map[uint64]T {
		shown := make(map[string]map[uint64]T, len(part))
		for sender, txs := range part {
			shown[sender.Hex()] = byNonce(txs, show)
		}
		return shown
	})
}

func (api *ethAPI) showPending(tx *types.Transaction) *transactionJSON {
	return pendingTransactionJSON(api.backend.Config(), tx)
}

func (api txpoolAPI) Content(ctx context.Context) (*poolJSON[map[string]map[uint64]*transactionJSON], error) {
	return showEach(ctx, api.eth, api.eth.showPending)
}

func (api txpoolAPI) ContentFrom(ctx context.Context, sender common.Address) (*poolJSON[map[uint64]*transactionJSON], error) {
	return showPool(ctx, api.eth, func(part bySender) map[uint64]*transactionJSON { return byNonce(part[sender], api.eth.showPending) })
}

func (api txpoolAPI) Inspect(ctx context.Context) (*poolJSON[map[string]map[uint64]string], error) {
	return showEach(ctx, api.eth, func(tx *types.Transaction) string {
		to := "contract creation"
		if tx.To() != nil {
			to = tx.To().Hex()
		}
		return fmt.Sprintf("%s: %v wei + %d gas × %v wei", to, tx.Value(), tx.Gas(), tx.GasPrice())
	})
}

func (api txpoolAPI) Status(ctx context.Context) (*poolJSON[hexutil.Uint], error) {
	return showPool(ctx, api.eth, func(part bySender) (count hexutil.Uint) {
		for _, txs := range part {
			count += hexutil.Uint(len(txs))
		}
		return count
	})
}

// PendingTransactions are those of the accounts that the node signs for.
func (api *ethAPI) PendingTransactions(ctx context.Context) ([]*transactionJSON, error) {
	pool, err := showPool(ctx, api, func(part bySender) []*transactionJSON {
		shown := []*transactionJSON{}
		for _, sender := range api.wallet.addresses {
			for _, tx := range part[sender] {
				shown = append(shown, api.showPending(tx))
			}
		}
		return shown
	})
	return pool.Pending, err
}
