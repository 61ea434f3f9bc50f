package node

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/control"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// backend is the node as an rpcapi.Backend.
type backend struct{ *Node }

func (b backend) Config() *params.ChainConfig { return b.config.Genesis.Ethereum.Config }
func (b backend) Head() *types.Header         { return b.ledger.Head().Header() }
func (b backend) First() uint64               { return b.store.First() }
func (b backend) Oldest() uint64              { return b.store.Oldest() }
func (b backend) Peers() int                  { return len(b.network.All()) }
func (b backend) Syncing() (uint64, bool)     { return b.syncing() }

func (b backend) Changed() <-chan struct{} { return b.ledger.Changed() }

func (b backend) Safe() (common.Hash, bool) {
	ref, known := b.ledger.Safe()
	return ref.Hash, known
}

func (b backend) Finalized() (common.Hash, bool) {
	ref, known := b.ledger.Finalized()
	return ref.Hash, known
}

func (b backend) History() uint64 {
	if b.reader.Full != nil {
		return 0
	}
	return b.config.History
}

func (b backend) CanonicalHash(number uint64) (common.Hash, bool) {
	ref, found := b.store.Canonical(number)
	return ref.Hash, found
}

func (b backend) Block(hash common.Hash) *types.Block {
	ref, _ := b.store.Find(hash)
	return b.store.BlockWithoutList(ref)
}

func (b backend) Receipts(block common.Hash) types.Receipts {
	ref, _ := b.store.Find(block)
	return b.store.Receipts(ref)
}

func (b backend) AccessList(block common.Hash) []byte {
	ref, _ := b.store.Find(block)
	return b.store.AccessList(ref)
}

// TransactionBlock holds a transaction back until the head has reached its
// block, so that whoever has seen a receipt reads the state after it.
func (b backend) TransactionBlock(tx common.Hash) (common.Hash, bool) {
	ref, found := b.store.TransactionBlock(tx)
	return ref.Hash, found && ref.Number <= b.ledger.HeadRef().Number
}

func (b backend) Cache(block common.Hash) *statecache.Cache {
	if state, retained := b.ledger.State(block); retained {
		return state.Cache()
	}
	return nil
}

func (b backend) FullState(block *types.Header) (proof.Source, error) {
	if b.reader.Full == nil {
		return nil, nil
	}
	return b.reader.Full.Source(block.Root)
}

func (b backend) Guesses() fetch.Guesses { return b.reader.Guesses }

func (b backend) Header(hash common.Hash) *types.Header {
	ref, _ := b.store.Find(hash)
	if sealed, found := b.store.Header(ref); found {
		return sealed.Header
	}
	return b.ledger.Ancestor(hash)
}

func (b backend) FetchHeader(ctx context.Context, hash common.Hash) (*types.Header, error) {
	return b.reader.FetchHeader(ctx, hash)
}

func (b backend) FetchProof(ctx context.Context, block *types.Header, account common.Address, slots []common.Hash, accept func([][]byte) error) error {
	return b.reader.FetchProof(ctx, protocol.GetProof{Block: block.Hash(), Account: account, Slots: slots}, accept)
}

func (b backend) FetchCode(ctx context.Context, block *types.Header, account common.Address, hash common.Hash, accept func([]byte) error) error {
	return b.reader.FetchCodeAt(ctx, protocol.GetCode{Hash: hash, Block: block.Hash(), Account: account}, accept)
}

func (b backend) FetchCallWitness(ctx context.Context, block *types.Header, call []byte, accept func([]byte) error) error {
	return b.reader.FetchCallWitness(ctx, protocol.GetCallWitness{Block: block.Hash(), Call: call}, accept)
}

func (b backend) SendTransaction(ctx context.Context, tx *types.Transaction) error {
	err := b.pool.Submit(ctx, tx)
	if err == nil {
		b.config.Report(control.Event{Sent: true})
	}
	return err
}

func (b backend) PendingTransaction(hash common.Hash) *types.Transaction { return b.pool.Get(hash) }

func (b backend) PendingNonce(account common.Address, next uint64) uint64 {
	return b.pool.NextNonce(account, next)
}

func (b backend) PoolContent(ctx context.Context) (pending, queued map[common.Address][]*types.Transaction) {
	return b.pool.Content(ctx)
}

// answerCall gives a peer the witness of a call, or nil.
func (n *Node) answerCall(ctx context.Context, query protocol.GetCallWitness) []byte {
	if !n.reader.ReadsAll() {
		return n.reader.RelayCallWitness(ctx, query)
	}
	witness, err := n.api.CallWitness(ctx, query.Block, query.Call)
	if err != nil {
		n.config.Log.Debug("Cannot run a peer's call", "block", query.Block.TerminalString(), "err", err)
	}
	return witness
}
