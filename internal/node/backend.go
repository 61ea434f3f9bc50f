package node

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/rpcapi"
)

// backend is the node as an rpcapi.Backend.
type backend struct{ *Node }

func (b backend) Config() *params.ChainConfig { return b.config.Genesis.Ethereum.Config }
func (b backend) Head() *types.Header         { return b.ledger.Head().Header() }
func (b backend) Oldest() uint64              { return b.store.Oldest() }
func (b backend) Peers() int                  { return len(b.network.All()) }
func (b backend) Syncing() (uint64, bool)     { return b.follower.Syncing() }

func (b backend) CanonicalHash(number uint64) (common.Hash, bool) {
	ref, found := b.store.Canonical(number)
	return ref.Hash, found
}

func (b backend) Block(hash common.Hash) *types.Block {
	ref, _ := b.store.Find(hash)
	return b.store.Block(ref)
}

func (b backend) Receipts(block common.Hash) types.Receipts {
	ref, _ := b.store.Find(block)
	return b.store.Receipts(ref)
}

// TransactionBlock holds a transaction back until the head has reached its
// block, so that whoever has seen a receipt reads the state after it.
func (b backend) TransactionBlock(tx common.Hash) (common.Hash, bool) {
	ref, found := b.store.TransactionBlock(tx)
	return ref.Hash, found && ref.Number <= b.ledger.HeadRef().Number
}

func (b backend) Cache(block common.Hash) (rpcapi.Cache, bool) {
	state, retained := b.ledger.State(block)
	if !retained {
		return nil, false
	}
	return state.Cache(), true
}

func (b backend) Header(hash common.Hash) *types.Header {
	ref, _ := b.store.Find(hash)
	if sealed, found := b.store.Header(ref); found {
		return sealed.Header
	}
	return b.ledger.Ancestor(hash)
}

func (b backend) FetchProof(ctx context.Context, block *types.Header, account common.Address, slots []common.Hash, accept func([][]byte) error) error {
	return b.reader.FetchProof(ctx, protocol.GetProof{Block: block.Hash(), Account: account, Slots: slots}, accept)
}

func (b backend) FetchCode(ctx context.Context, hash common.Hash, accept func([]byte) error) error {
	return b.reader.FetchCode(ctx, hash, accept)
}

func (b backend) SendTransaction(ctx context.Context, tx *types.Transaction) error {
	return b.pool.Submit(ctx, tx)
}

func (b backend) PendingTransaction(hash common.Hash) *types.Transaction { return b.pool.Get(hash) }

func (b backend) PendingNonce(account common.Address, next uint64) uint64 {
	return b.pool.NextNonce(account, next)
}
