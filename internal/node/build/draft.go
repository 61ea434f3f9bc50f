// Package build makes blocks on a cache, with no state database, and runs single
// transactions to learn what state they read. Both go through package execution,
// as validation does. It knows nothing of peers or of the pool.
package build

import (
	"context"
	"math/big"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus/misc/eip1559"
	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/slots"
	"github.com/shallownode/shallownode/proof"
)

// Draft is a block before it has transactions, on a devnet, whose rules do not change.
type Draft struct {
	Rules     *params.ChainConfig
	BlockTime time.Duration
	Parent    *chain.State
	Time      uint64
	Coinbase  common.Address
	Random    common.Hash
}

func (d Draft) header() *types.Header {
	parent := d.Parent.Header()
	header := &types.Header{
		ParentHash:       d.Parent.Hash(),
		Number:           new(big.Int).Add(parent.Number, common.Big1),
		Time:             d.Time,
		Coinbase:         d.Coinbase,
		MixDigest:        d.Random,
		Difficulty:       new(big.Int),
		GasLimit:         parent.GasLimit,
		BaseFee:          eip1559.CalcBaseFee(d.Rules, parent),
		ParentBeaconRoot: slots.BeaconRoot(parent),
		SlotNumber:       slots.Number(parent, d.Time, d.BlockTime),
	}
	if parent.ExcessBlobGas != nil {
		header.ExcessBlobGas = new(eip4844.CalcExcessBlobGas(d.Rules, parent, d.Time))
	}
	return header
}

// Block returns the draft with some transactions, and with none of the fields that
// running them determines.
func (d Draft) Block(txs []*types.Transaction) *types.Block {
	return types.NewBlockWithHeader(d.header()).WithBody(types.Body{Transactions: txs, Withdrawals: d.withdrawals()})
}

// withdrawals returns an empty list from Shanghai on.
func (d Draft) withdrawals() types.Withdrawals {
	if d.Parent.Header().WithdrawalsHash == nil {
		return nil
	}
	return types.Withdrawals{}
}

// open returns the parent's state as the EVM sees it. The batch is never frozen,
// so nothing that is read here counts as an access. onMiss is as in fetch.NewReader.
func (d Draft) open(src proof.Source, onMiss func(fetch.Miss) error) (*fetch.Reader, *execution.State, *execution.Ancestors) {
	batch := fetch.NewReader(d.Parent.Cache().Begin(src), onMiss)
	state, headers := execution.NewState(batch), sync.OnceValue(d.Parent.Headers)
	return batch, state, state.Ancestors(d.Rules, func(hash common.Hash, number uint64) (*types.Header, error) {
		if depth := d.Parent.Header().Number.Uint64() - number; depth == 0 {
			return d.Parent.Header(), nil
		} else if depth < uint64(len(headers())) {
			return headers()[depth], nil
		}
		return src.Header(hash)
	})
}

// begin starts a block. Every transaction pays the coinbase and none brings it,
// so it is read first.
func begin(ctx context.Context, batch *fetch.Reader, ancestors *execution.Ancestors, header *types.Header) (*execution.Block, error) {
	if _, err := batch.Account(header.Coinbase); err != nil {
		return nil, err
	}
	return execution.Begin(ctx, ancestors, header, vm.Config{})
}
