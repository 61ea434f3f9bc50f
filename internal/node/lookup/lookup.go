// Package lookup reads state outside of validation: from a block's cache, from
// a producer's full state, or from a peer's proof. It never changes a cache.
package lookup

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
)

// Upstream is where a provider gets state that it does not have: an *upstream.Client,
// or a *fork.State before one.
type Upstream interface {
	fetch.Remote
	Code(ctx context.Context, hash common.Hash) ([]byte, error)
	// Header returns only one that has the hash.
	Header(ctx context.Context, hash common.Hash) (*types.Header, error)
	Counts() upstream.Counts
}

// Reader is safe for concurrent use.
type Reader struct {
	Ledger  *ledger.Ledger
	Store   *store.Store
	Full    ledger.FullState // nil unless the node has a state database
	Network *peers.Network
	// Upstream, if set, is asked in place of peers and of Full.
	Upstream Upstream
	Guesses  fetch.Guesses // of the upstream

	headers fetchedHeaders
	calls   callSlots
}

// holdsAll reports whether the node has a state database that lacks nothing.
func (r *Reader) holdsAll() bool { return r.Full != nil && r.Upstream == nil }

// Account is an account at a block, with what a peer needs to believe it.
type Account struct {
	types.StateAccount // empty if there is no such account
	Block              common.Hash
	Proof              [][]byte
	Cached             bool // the block's cache holds it
}

// Account returns an account at the head, from a peer's proof if need be.
func (r *Reader) Account(ctx context.Context, address common.Address) (account Account, err error) {
	head := r.Ledger.Head()
	if account, cached := fromCache(head, address); cached {
		return account, nil
	}
	if r.holdsAll() {
		source, err := r.Full.Source(head.Header().Root)
		if err != nil {
			return account, err
		}
		return fromSource(head.Header(), address, source)
	}
	err = r.FetchProof(ctx, protocol.GetProof{Block: head.Hash(), Account: address}, func(nodes [][]byte) error {
		account, err = fromSource(head.Header(), address, fetch.Index(nodes))
		return err
	})
	if err != nil {
		return account, fmt.Errorf("no proof of account %s: %w", address, err)
	}
	return account, nil
}

// AccountAt returns an account at a block, from its cache and from a source of
// what that lacks.
func AccountAt(state *chain.State, address common.Address, rest proof.Source) (Account, error) {
	if account, cached := fromCache(state, address); cached {
		return account, nil
	}
	return fromSource(state.Header(), address, state.Cache().Source(nil, rest))
}

func fromCache(state *chain.State, address common.Address) (Account, bool) {
	account, cached := state.Cache().Account(address)
	if !cached {
		return Account{}, false
	}
	if account == nil {
		account = types.NewEmptyStateAccount()
	}
	nodes, _ := state.Cache().Proof(address)
	return Account{*account, state.Hash(), nodes, true}, true
}

func fromSource(header *types.Header, address common.Address, source proof.Source) (Account, error) {
	proven, err := fetch.Prove(header.Root, address, nil, source)
	if err != nil {
		return Account{}, err
	}
	return Account{StateAccount: *cmp.Or(proven.Account, types.NewEmptyStateAccount()), Block: header.Hash(), Proof: proven.Path}, nil
}

// prove returns the nodes of source that prove what a query asks for, each once.
func prove(header *types.Header, query protocol.GetProof, source proof.Source) ([][]byte, error) {
	recorder := proof.NewRecorder(source)
	if _, err := fetch.Prove(header.Root, query.Account, query.Slots, recorder); err != nil {
		return nil, err
	}
	return recorder.Witness().Nodes, nil
}

// Proof answers a peer's query, or returns nil. What the node lacks it asks of
// its producers, who ask nobody, so no query goes round in circles.
func (r *Reader) Proof(ctx context.Context, query protocol.GetProof) (nodes [][]byte) {
	if state, retained := r.Ledger.State(query.Block); retained {
		if nodes, cached := state.Cache().Proof(query.Account, query.Slots...); cached {
			return nodes
		}
	}
	ref, _ := r.Store.Find(query.Block)
	sealed, found := r.Store.Header(ref)
	if !found {
		return nil
	}
	if r.holdsAll() {
		if source, err := r.Full.Source(sealed.Header.Root); err == nil {
			nodes, _ = prove(sealed.Header, query, source)
		}
		return nodes
	}
	_ = r.askProof(ctx, query, func(answer [][]byte) (err error) {
		nodes, err = prove(sealed.Header, query, fetch.Index(answer))
		return err
	}, protocol.Provider, protocol.Producer)
	return nodes
}

// Code does for code what Proof does for trie nodes.
func (r *Reader) Code(ctx context.Context, query protocol.GetCode) (code []byte) {
	head, hash := r.Ledger.Head(), query.Hash
	if code, cached := head.Cache().Code(hash); cached {
		return code
	}
	if r.holdsAll() {
		if source, err := r.Full.Source(head.Header().Root); err == nil {
			code, _ = source.Code(hash)
		}
		return code
	}
	_ = r.askCode(ctx, query, func(answer []byte) error {
		if crypto.Keccak256Hash(answer) != hash {
			return errors.New("it has another hash")
		}
		code = answer
		return nil
	}, protocol.Provider, protocol.Producer)
	return code
}

// FetchProof asks peers until accept takes an answer. One whose answer it
// refuses is dropped.
func (r *Reader) FetchProof(ctx context.Context, query protocol.GetProof, accept func(nodes [][]byte) error) error {
	return r.askProof(ctx, query, accept, protocol.Provider, protocol.Producer, protocol.Shallow, protocol.Stateless)
}

// FetchCodeAt does for code what FetchProof does for trie nodes. The query should
// say whose code it is, without which an upstream may not find it.
func (r *Reader) FetchCodeAt(ctx context.Context, query protocol.GetCode, accept func(code []byte) error) error {
	return r.askCode(ctx, query, accept, protocol.Provider, protocol.Producer, protocol.Shallow, protocol.Stateless)
}

func (r *Reader) askProof(ctx context.Context, query protocol.GetProof, accept func([][]byte) error, roles ...protocol.Role) error {
	if len(query.Slots) > protocol.MaxSlots {
		return fmt.Errorf("a proof of %d slots: the limit is %d", len(query.Slots), protocol.MaxSlots)
	}
	if r.Upstream != nil {
		return r.Upstream.Proof(ctx, query.Block, query.Account, query.Slots, accept)
	}
	return peers.Ask(ctx, r.Network, r.Network.WithRoles(roles...),
		func(ctx context.Context, peer *protocol.Peer) ([][]byte, error) { return peer.Proof(ctx, query) },
		orFault("a false proof", accept))
}

func (r *Reader) askCode(ctx context.Context, query protocol.GetCode, accept func([]byte) error, roles ...protocol.Role) error {
	if r.Upstream != nil {
		code, err := r.upstreamCode(ctx, query)
		if err != nil {
			return err
		}
		return accept(code)
	}
	return peers.Ask(ctx, r.Network, r.Network.WithRoles(roles...),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.Code(ctx, query) },
		orFault("false code", accept))
}

func (r *Reader) upstreamCode(ctx context.Context, query protocol.GetCode) ([]byte, error) {
	if query.Block == (common.Hash{}) {
		return r.Upstream.Code(ctx, query.Hash)
	}
	return r.Upstream.CodeAt(ctx, query.Block, query.Account, query.Hash)
}

func orFault[T any](what string, accept func(T) error) func(T) error {
	return func(answer T) error {
		if err := accept(answer); err != nil {
			return protocol.Faultf("%s: %w", what, err)
		}
		return nil
	}
}
