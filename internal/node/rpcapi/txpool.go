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
// Size returns the JSON that show makes of one of a sender's transactions.
func showPool[T any](ctx context.Context, api *ethAPI, size func(common.Address, *types.Transaction) int, show func(bySender) T) (*poolJSON[T], error) {
	return metered(ctx, api, CallTimeout, func(m *meter) (*poolJSON[T], error) {
		const listBytes = 1 << 20 // of a full pool
		if err := m.take(listBytes); err != nil {
			return nil, err
		}
		m.claim.pause()
		pending, queued := api.backend.PoolContent(m.ctx)
		total := 0
		for _, part := range []bySender{pending, queued} {
			for sender, txs := range part {
				total += sum(txs, func(tx *types.Transaction) int { return size(sender, tx) })
			}
		}
		if err := m.write(total); err != nil {
			return nil, err
		}
		return &poolJSON[T]{show(pending), show(queued)}, nil
	})
}

// wholeIf is the size of a transaction that is shown in full if its sender is wanted.
func wholeIf(wanted func(common.Address) bool) func(common.Address, *types.Transaction) int {
	return func(sender common.Address, tx *types.Transaction) int {
		if wanted(sender) {
			return transactionSize(tx)
		}
		return 0
	}
}

func fixedSize(bytes int) func(common.Address, *types.Transaction) int {
	return func(common.Address, *types.Transaction) int { return bytes }
}

func byNonce[T any](txs []*types.Transaction, show func(*types.Transaction) T) map[uint64]T {
	shown := make(map[uint64]T, len(txs))
	for _, tx := range txs {
		shown[tx.Nonce()] = show(tx)
	}
	return shown
}

// showEach shows the whole pool, by the sender's address with its checksum, and by nonce.
func showEach[T any](ctx context.Context, api *ethAPI, size func(common.Address, *types.Transaction) int, show func(*types.Transaction) T) (*poolJSON[map[string]map[uint64]T], error) {
	return showPool(ctx, api, size, func(part bySender) map[string]map[uint64]T {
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
	return showEach(ctx, api.eth, wholeIf(func(common.Address) bool { return true }), api.eth.showPending)
}

func (api txpoolAPI) ContentFrom(ctx context.Context, sender common.Address) (*poolJSON[map[uint64]*transactionJSON], error) {
	size := wholeIf(func(other common.Address) bool { return other == sender })
	return showPool(ctx, api.eth, size, func(part bySender) map[uint64]*transactionJSON { return byNonce(part[sender], api.eth.showPending) })
}

func (api txpoolAPI) Inspect(ctx context.Context) (*poolJSON[map[string]map[uint64]string], error) {
	return showEach(ctx, api.eth, fixedSize(250), func(tx *types.Transaction) string {
		to := "contract creation"
		if tx.To() != nil {
			to = tx.To().Hex()
		}
		return fmt.Sprintf("%s: %v wei + %d gas × %v wei", to, tx.Value(), tx.Gas(), tx.GasPrice())
	})
}

func (api txpoolAPI) Status(ctx context.Context) (*poolJSON[hexutil.Uint], error) {
	return showPool(ctx, api.eth, fixedSize(0), func(part bySender) (count hexutil.Uint) {
		for _, txs := range part {
			count += hexutil.Uint(len(txs))
		}
		return count
	})
}

// PendingTransactions are those of the accounts that the node signs for.
func (api *ethAPI) PendingTransactions(ctx context.Context) ([]*transactionJSON, error) {
	size := wholeIf(func(sender common.Address) bool { return api.wallet.unlocked[sender] != nil })
	pool, err := showPool(ctx, api, size, func(part bySender) []*transactionJSON {
		shown := []*transactionJSON{}
		for _, sender := range api.wallet.addresses {
			for _, tx := range part[sender] {
				shown = append(shown, api.showPending(tx))
			}
		}
		return shown
	})
	if err != nil {
		return nil, err
	}
	return pool.Pending, nil
}
