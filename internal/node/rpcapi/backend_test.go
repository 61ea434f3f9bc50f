package rpcapi

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/rawdb"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/trie/trienode"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/lab/workload"
	"github.com/shallownode/shallownode/internal/node/lookup"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// gethBackend is a node whose blocks, pool and proofs are go-ethereum's.
type gethBackend struct {
	*eth.Ethereum
	peer         *Server // makes the witnesses of calls
	fetches      atomic.Int64
	receiptReads atomic.Int64
	arrivals     Arrivals

	mu      sync.Mutex
	quirk   quirks
	changed chan struct{}
}

// quirks are the ways in which a gethBackend can differ from a stateless node
// that keeps every block and has an honest peer.
type quirks struct {
	full   bool // it has a state database
	cached bool // the caches hold alice, the token, its code and bob's balance
	oldest uint64
	target uint64 // the block that it syncs to, if it does
	// These stand between the node and its peer. A nil witness is no answer.
	forgeWitness func([]byte) []byte
	forgeNodes   func([][]byte) [][]byte
	forgeCode    func([]byte) []byte
	noHeaders    bool
	stall        bool
	busyFor      int64 // calls are refused until the peer has been asked so much
}

func (b *gethBackend) set(q quirks) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.quirk = q
}

func (b *gethBackend) quirks() quirks {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.quirk
}

func (b *gethBackend) Config() *params.ChainConfig    { return b.BlockChain().Config() }
func (b *gethBackend) Head() *types.Header            { return b.BlockChain().CurrentBlock() }
func (b *gethBackend) Safe() (common.Hash, bool)      { return common.Hash{}, false }
func (b *gethBackend) Finalized() (common.Hash, bool) { return common.Hash{}, false }
func (b *gethBackend) Oldest() uint64                 { return b.quirks().oldest }
func (b *gethBackend) History() uint64                { return 0 }
func (b *gethBackend) Peers() int                     { return 0 }
func (b *gethBackend) Syncing() (uint64, bool)        { return b.quirks().target, b.quirks().target > 0 }

func (b *gethBackend) Changed() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.changed == nil {
		b.changed = make(chan struct{})
	}
	return b.changed
}

// insert adds blocks, and tells those who wait for a change.
func (b *gethBackend) insert(blocks []*types.Block) error {
	_, err := b.BlockChain().InsertChain(blocks)
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.changed != nil {
		close(b.changed)
		b.changed = nil
	}
	return err
}

func (b *gethBackend) CanonicalHash(number uint64) (common.Hash, bool) {
	hash := b.BlockChain().GetCanonicalHash(number)
	return hash, b.Block(hash) != nil
}

func (b *gethBackend) Block(hash common.Hash) *types.Block {
	block := b.BlockChain().GetBlockByHash(hash)
	if block == nil || block.NumberU64() > 0 && block.NumberU64() < b.Oldest() {
		return nil
	}
	return block
}

func (b *gethBackend) Header(hash common.Hash) *types.Header {
	if block := b.Block(hash); block != nil {
		return block.Header()
	}
	return nil
}

func (b *gethBackend) Receipts(hash common.Hash) types.Receipts {
	b.receiptReads.Add(1)
	return rawdb.ReadRawReceipts(b.ChainDb(), hash, b.Block(hash).NumberU64())
}

func (b *gethBackend) AccessList(common.Hash) []byte { return nil }

func (b *gethBackend) TransactionBlock(tx common.Hash) (common.Hash, bool) {
	found, _, block, _, _ := b.APIBackend.GetCanonicalTransaction(tx)
	return block, found
}

func (b *gethBackend) SendTransaction(_ context.Context, tx *types.Transaction) error {
	err := b.TxPool().Add([]*types.Transaction{tx}, true)[0]
	if err == nil {
		b.arrivals.Add(tx)
	}
	return err
}

func (b *gethBackend) PendingTransaction(hash common.Hash) *types.Transaction {
	return b.TxPool().Get(hash)
}

func (b *gethBackend) PendingNonce(addr common.Address, next uint64) uint64 {
	pending, _ := b.TxPool().ContentFrom(addr)
	return next + uint64(len(pending))
}

func (b *gethBackend) PoolContent(context.Context) (pending, queued bySender) {
	return b.TxPool().Content()
}

func (b *gethBackend) source(header *types.Header) (proof.Source, error) {
	return proof.FromDatabase(b.BlockChain().TrieDB(), b.ChainDb(), header.Root)
}

func (b *gethBackend) FullState(header *types.Header) (proof.Source, error) {
	if !b.quirks().full {
		return nil, nil
	}
	return b.source(header)
}

func (b *gethBackend) Guesses() fetch.Guesses { return fetch.Guesses{} }

func (*gethBackend) First() uint64 { return 0 }

func (b *gethBackend) Cache(hash common.Hash) *statecache.Cache {
	if !b.quirks().cached {
		return nil
	}
	header := b.Header(hash)
	batch := orPanic(statecache.New(statecache.DefaultSettings(), "", header.Root)).Begin(orPanic(b.source(header)))
	orPanic(batch.Account(alice))
	orPanic(batch.Code(common.Hash(orPanic(batch.Account(token)).CodeHash)))
	orPanic(batch.Storage(token, workload.TokenSlot(bob)))
	return orPanic(batch.Freeze())
}

// orPanic fails a request, for the server recovers and answers with an error.
func orPanic[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fetch counts a question to the peer, and waits if that stalls.
func (b *gethBackend) fetch(ctx context.Context) (quirks, error) {
	b.fetches.Add(1)
	q := b.quirks()
	if q.stall {
		<-ctx.Done()
	}
	return q, ctx.Err()
}

func (b *gethBackend) FetchCallWitness(ctx context.Context, header *types.Header, call []byte, accept func([]byte) error) error {
	q, err := b.fetch(ctx)
	if err != nil {
		return err
	}
	if b.fetches.Load() <= q.busyFor {
		return lookup.ErrBusy
	}
	witness, err := b.peer.CallWitness(ctx, header.Hash(), call)
	if err == nil && q.forgeWitness != nil {
		witness = q.forgeWitness(witness)
	}
	if witness == nil {
		return errors.Join(errors.New("the peer has no answer"), err)
	}
	return accept(witness)
}

func (b *gethBackend) FetchProof(ctx context.Context, header *types.Header, addr common.Address, slots []common.Hash, accept func([][]byte) error) error {
	q, err := b.fetch(ctx)
	if err != nil {
		return err
	}
	nodes, err := b.prove(header, addr, slots...)
	if err != nil {
		return err
	}
	slices.Reverse(nodes)
	if q.forgeNodes != nil {
		nodes = q.forgeNodes(nodes)
	}
	return accept(nodes)
}

func (b *gethBackend) FetchCode(ctx context.Context, _ *types.Header, _ common.Address, hash common.Hash, accept func([]byte) error) error {
	q, err := b.fetch(ctx)
	if err != nil {
		return err
	}
	code := rawdb.ReadCode(b.ChainDb(), hash)
	if q.forgeCode != nil {
		code = q.forgeCode(code)
	}
	return accept(code)
}

func (b *gethBackend) FetchHeader(ctx context.Context, hash common.Hash) (*types.Header, error) {
	q, err := b.fetch(ctx)
	if q.noHeaders {
		return nil, errors.New("the peer has no answer")
	}
	return b.BlockChain().GetHeaderByHash(hash), err
}

func (b *gethBackend) prove(header *types.Header, addr common.Address, slots ...common.Hash) ([][]byte, error) {
	db, err := b.BlockChain().StateAt(header.Root, header.Number, header.Time)
	if err != nil {
		return nil, err
	}
	accounts, err := db.Database().OpenTrie(header.Root)
	if err != nil {
		return nil, err
	}
	storage, err := db.Database().OpenStorageTrie(header.Root, addr, db.GetStorageRoot(addr), nil)
	if err != nil {
		return nil, err
	}
	set := trienode.NewProofSet()
	err = accounts.Prove(crypto.Keccak256(addr[:]), set)
	for _, slot := range slots {
		err = errors.Join(err, storage.Prove(crypto.Keccak256(slot[:]), set))
	}
	return set.List(), err
}
