// Package rpcapi is the JSON-RPC API of shallow and stateless nodes: what a
// wallet needs, with go-ethereum's field names, error codes and wording.
//
// Blocks and receipts are those that the node validated and still keeps. State
// comes from the block's cache, else from a peer's proof, which this package
// verifies against the block's state root. No request changes a cache.
package rpcapi

import (
	"context"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// Backend is the node behind the API. Its methods are called concurrently.
type Backend interface {
	Config() *params.ChainConfig
	// Head returns the newest header of the canonical chain.
	Head() *types.Header
	// Oldest returns the number from which the canonical chain is kept without
	// gaps. Block 0 is kept regardless.
	Oldest() uint64
	// CanonicalHash returns the hash of the canonical block of that number.
	CanonicalHash(number uint64) (common.Hash, bool)
	// Block returns a block of any branch, or nil if it is not kept.
	Block(hash common.Hash) *types.Block
	// Receipts returns the receipts of a block, or nil if they are not kept.
	// Only status, cumulative gas and logs are read, and nothing is changed.
	Receipts(block common.Hash) types.Receipts
	// TransactionBlock returns the hash of the canonical block that holds a transaction.
	TransactionBlock(tx common.Hash) (common.Hash, bool)

	// Cache returns a block's cache, if it still has one.
	Cache(block common.Hash) (Cache, bool)
	// Header returns one of the 256 ancestors of a block that has a cache, or
	// the header of a kept block, or else nil.
	Header(hash common.Hash) *types.Header
	// FetchProof asks one peer after another for the trie nodes that prove an
	// account and some of its slots at a block, in any order, until accept
	// takes an answer. If none is taken, it returns why.
	FetchProof(ctx context.Context, block *types.Header, account common.Address, slots []common.Hash, accept func(nodes [][]byte) error) error
	// FetchCode does for code what FetchProof does for trie nodes.
	FetchCode(ctx context.Context, hash common.Hash, accept func(code []byte) error) error

	// SendTransaction checks, stores and relays a transaction. Clients match
	// on its errors, so they are those of go-ethereum's transaction pool.
	SendTransaction(ctx context.Context, tx *types.Transaction) error
	// PendingTransaction returns a transaction that waits for a block, or nil.
	PendingTransaction(hash common.Hash) *types.Transaction
	// PendingNonce returns the first nonce, from next up, that no waiting
	// transaction of the account has.
	PendingNonce(account common.Address, next uint64) uint64

	// Peers returns the number of connected peers.
	Peers() int
	// Syncing reports whether the node is catching up, and to which block.
	Syncing() (highest uint64, syncing bool)
}

// Cache is the part of a *statecache.Cache that the API reads.
type Cache interface {
	Account(addr common.Address) (account *types.StateAccount, cached bool)
	Storage(addr common.Address, slot common.Hash) (value common.Hash, cached bool)
	Code(hash common.Hash) (code []byte, cached bool)
	Proof(addr common.Address, slots ...common.Hash) (nodes [][]byte, cached bool)
}
