package pool

import (
	"math/big"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/legacypool"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto/kzg4844"
	"github.com/ethereum/go-ethereum/triedb"
)

const maxTransactionBytes = 128 << 10

// newEntry applies the rules that need no state.
func (p *Pool) newEntry(tx *types.Transaction) (*entry, error) {
	options := &txpool.ValidationOptions{
		Config: p.config.Rules,
		// Not blob transactions: nothing here would keep their blobs available.
		Accept:  1<<types.LegacyTxType | 1<<types.AccessListTxType | 1<<types.DynamicFeeTxType | 1<<types.SetCodeTxType,
		MaxSize: maxTransactionBytes,
		MinTip:  new(big.Int).SetUint64(legacypool.DefaultConfig.PriceLimit),
	}
	if p.config.AsMined {
		if options.MinTip = new(big.Int); tx.BlobTxSidecar() == nil {
			options.Accept |= 1 << types.BlobTxType
		}
	}
	if err := txpool.ValidateTransaction(tx, p.config.Reader.Ledger.Head().Header(), p.signer, options); err != nil && !lacksOnlyBlobs(tx, err) {
		return nil, err
	}
	from, err := types.Sender(p.signer, tx)
	now := time.Now()
	return &entry{tx: tx, from: from, cost: tx.Cost(), added: now, review: now.Add(p.reviewDelay(0))}, err
}

// lacksOnlyBlobs goes by the wording of go-ethereum's last check, whose error has no name.
func lacksOnlyBlobs(tx *types.Transaction, err error) bool {
	invalid := func(hash common.Hash) bool { return !kzg4844.IsValidVersionedHash(hash[:]) }
	return err.Error() == "missing sidecar in blob transaction" && len(tx.BlobHashes()) > 0 && !slices.ContainsFunc(tx.BlobHashes(), invalid)
}

var emptyDatabase = sync.OnceValue(func() state.Database {
	return state.NewDatabase(triedb.NewDatabase(rawdb.NewMemoryDatabase(), nil), nil)
})

// check applies the rules that depend on the sender's account and on its other
// transactions. It needs p.mu.
func (p *Pool) check(e *entry, account *types.StateAccount) error {
	// go-ethereum reads only the sender's nonce and balance, so an empty state
	// with these two written into it will do.
	sender, err := state.New(types.EmptyRootHash, emptyDatabase())
	if err != nil {
		return err
	}
	sender.SetNonce(e.from, account.Nonce, tracing.NonceChangeUnspecified)
	sender.SetBalance(e.from, account.Balance, tracing.BalanceChangeUnspecified)
	replaced := p.set.sameNonce(e)
	err = txpool.ValidateTransactionWithState(e.tx, p.signer, &txpool.ValidationOptionsWithState{
		State:               sender,
		ExistingExpenditure: func(common.Address) *big.Int { return p.set.cost(e.from, account.Nonce) },
		ExistingCost: func(common.Address, uint64) *big.Int {
			if replaced == nil {
				return nil
			}
			return replaced.cost
		},
	})
	if err == nil && replaced != nil && !outbids(e.tx, replaced.tx) {
		return txpool.ErrReplaceUnderpriced
	}
	return err
}

// outbids reports whether tx pays enough more than old to replace it.
func outbids(tx, old *types.Transaction) bool {
	higher := func(price, old *big.Int) bool {
		least := new(big.Int).Mul(old, big.NewInt(100+int64(legacypool.DefaultConfig.PriceBump)))
		return price.Cmp(old) > 0 && price.Cmp(least.Div(least, big.NewInt(100))) >= 0
	}
	return higher(tx.GasFeeCap(), old.GasFeeCap()) && higher(tx.GasTipCap(), old.GasTipCap())
}
