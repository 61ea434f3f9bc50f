// Package rpcapi is the JSON-RPC API of nodes of every role, with go-ethereum's
// field names, error codes and wording.
//
// Blocks and receipts are those that the node validated and still keeps. State
// is read through a [view], and all that executes runs on package execution. No
// request changes a cache.
//
// Each message has a [claim] on the node's [budget] of memory and processors. A
// method whose memory or answer can be large runs under a [meter].
package rpcapi

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Backend is the node behind the API. Its methods are called concurrently.
type Backend interface {
	Chain
	State
	Witnesses
	Pool

	// Peers returns the number of connected peers.
	Peers() int
	// Syncing reports whether the node is catching up, and to which block.
	Syncing() (highest uint64, syncing bool)
}

// Chain is a node's blocks.
type Chain interface {
	Config() *params.ChainConfig
	// Head returns the newest header of the canonical chain.
	Head() *types.Header
	// Changed returns a channel that is closed once the head may have changed.
	Changed() <-chan struct{}
	// Safe and Finalized return the hashes of those blocks, if they are known and kept.
	Safe() (common.Hash, bool)
	Finalized() (common.Hash, bool)
	// First returns the number of the genesis block: 0, except on a fork.
	First() uint64
	// Oldest returns the number from which the canonical chain is kept without
	// gaps. The genesis block is kept regardless.
	Oldest() uint64
	// History returns how many blocks the node means to keep, or 0 for all.
	History() uint64

	// CanonicalHash returns the hash of the canonical block of that number.
	CanonicalHash(number uint64) (common.Hash, bool)
	// Header returns the header of a kept block, or one of the 256 ancestors of
	// a block that has a cache, or else nil.
	Header(hash common.Hash) *types.Header
	// Block returns a block of any branch, or nil if it is not kept.
	Block(hash common.Hash) *types.Block
	// Receipts returns the receipts of a block, or nil if they are not kept.
	// Only status, cumulative gas and logs are read, and nothing is changed.
	Receipts(block common.Hash) types.Receipts
	// AccessList returns the access list of a block in RLP, or nil if none is kept.
	AccessList(block common.Hash) []byte
	// TransactionBlock returns the hash of the canonical block that holds a transaction.
	TransactionBlock(tx common.Hash) (common.Hash, bool)
}

// State is where a node's state comes from. Each Fetch method asks one peer
// after another until accept takes an answer. If none is taken, it returns why.
type State interface {
	// Cache returns a block's cache, or nil if it has none any more.
	Cache(block common.Hash) *statecache.Cache
	// FullState returns all of the state after a block, or nil if the node has
	// no state database. What that lacks is fetched only if there are Guesses, as on a fork.
	FullState(block *types.Header) (proof.Source, error)
	// Guesses returns the upstream, or the zero value if there is none.
	Guesses() fetch.Guesses

	// FetchCallWitness asks for what [Server.CallWitness] returns on a peer. An
	// answer that is refused is not held against the peer, who may have relayed it.
	// After a lookup.ErrBusy it may be asked again.
	FetchCallWitness(ctx context.Context, block *types.Header, call []byte, accept func(witness []byte) error) error
	// FetchProof asks for the trie nodes, in any order, that prove an account and some of its slots.
	FetchProof(ctx context.Context, block *types.Header, account common.Address, slots []common.Hash, accept func(nodes [][]byte) error) error
	// FetchCode asks for the code that an account has.
	FetchCode(ctx context.Context, block *types.Header, account common.Address, hash common.Hash, accept func(code []byte) error) error
	// FetchHeader asks for the header of a block that the node does not keep, and
	// itself accepts only one that has the hash. The caller must not modify it.
	FetchHeader(ctx context.Context, hash common.Hash) (*types.Header, error)
}

// Witnesses is where the witnesses of kept blocks come from.
type Witnesses interface {
	// StoredWitness returns what a block read and its parent's cache lacked, or nil if that is not kept.
	StoredWitness(block common.Hash) spool.Witness
	// WitnessFileBytes returns the size of that witness without reading it, or 0 if it is small.
	WitnessFileBytes(block common.Hash) int
	// FetchWitness asks peers or an upstream for a block's full witness, and checks it.
	FetchWitness(ctx context.Context, block *types.Block) (spool.Witness, error)
}

// Pool is a node's waiting transactions.
type Pool interface {
	// SendTransaction checks, stores and relays a transaction. Clients match
	// on its errors, so they are those of go-ethereum's transaction pool.
	SendTransaction(ctx context.Context, tx *types.Transaction) error
	// PendingTransaction returns a transaction that waits for a block, or nil.
	PendingTransaction(hash common.Hash) *types.Transaction
	// PendingNonce returns the first nonce, from next up, that no waiting
	// transaction of the account has.
	PendingNonce(account common.Address, next uint64) uint64
	// PoolContent returns each sender's transactions in order of nonce: those
	// that can run, and those behind a gap.
	PoolContent(ctx context.Context) (pending, queued map[common.Address][]*types.Transaction)
}
