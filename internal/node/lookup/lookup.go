// Package lookup reads state outside of validation: from a block's cache, from
// a producer's full state, or from a peer's proof. It never changes a cache.
package lookup

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/peers"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/node/store"
	"github.com/shallownode/shallownode/proof"
)

// Reader is safe for concurrent use.
type Reader struct {
	Ledger  *ledger.Ledger
	Store   *store.Store
	Full    ledger.FullState // nil unless the node is a producer
	Network *peers.Network
}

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
	if r.Full != nil {
		source, err := r.Full.Source(head.Header().Root)
		if err != nil {
			return account, err
		}
		return fromSource(head.Header(), address, source)
	}
	err = r.FetchProof(ctx, protocol.GetProof{Block: head.Hash(), Account: address}, func(nodes [][]byte) error {
		account, err = fromNodes(head.Header(), address, nodes)
		return err
	})
	if err != nil {
		return account, fmt.Errorf("no proof of account %s: %w", address, err)
	}
	return account, nil
}

// Proven returns an account from what came with a relayed transaction, if that
// will do, and otherwise as Account does. A false proof is a *protocol.Fault.
func (r *Reader) Proven(ctx context.Context, address common.Address, block common.Hash, nodes [][]byte) (Account, error) {
	if account, cached := fromCache(r.Ledger.Head(), address); cached {
		return account, nil
	}
	if state, retained := r.Ledger.State(block); retained && r.Full == nil {
		if account, cached := fromCache(state, address); cached {
			return account, nil
		}
		if len(nodes) > 0 {
			account, err := fromNodes(state.Header(), address, nodes)
			if err != nil {
				return account, protocol.Faultf("a false proof of account %s: %w", address, err)
			}
			return account, nil
		}
	}
	return r.Account(ctx, address)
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

func fromNodes(header *types.Header, address common.Address, nodes [][]byte) (Account, error) {
	return fromSource(header, address, (&proof.Witness{Nodes: nodes}).Index())
}

func fromSource(header *types.Header, address common.Address, source proof.Source) (Account, error) {
	recorder := proof.NewRecorder(source)
	value, err := proof.NewTrie(common.Hash{}, header.Root).Get(crypto.Keccak256Hash(address[:]), recorder)
	account := Account{StateAccount: *types.NewEmptyStateAccount(), Block: header.Hash(), Proof: recorder.Witness().Nodes}
	if err == nil && value != nil {
		err = rlp.DecodeBytes(value, &account.StateAccount)
	}
	return account, err
}

// prove returns the nodes of source that prove what a query asks for.
func prove(header *types.Header, query protocol.GetProof, source proof.Source) ([][]byte, error) {
	recorder := proof.NewRecorder(source)
	account, err := fromSource(header, query.Account, recorder)
	if err != nil {
		return nil, err
	}
	storage := proof.NewTrie(crypto.Keccak256Hash(query.Account[:]), account.Root)
	for _, slot := range query.Slots {
		if _, err := storage.Get(crypto.Keccak256Hash(slot[:]), recorder); err != nil {
			return nil, err
		}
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
	if r.Full != nil {
		if source, err := r.Full.Source(sealed.Header.Root); err == nil {
			nodes, _ = prove(sealed.Header, query, source)
		}
		return nodes
	}
	_ = r.askProof(ctx, query, func(answer [][]byte) (err error) {
		nodes, err = prove(sealed.Header, query, (&proof.Witness{Nodes: answer}).Index())
		return err
	}, protocol.Producer)
	return nodes
}

// Code does for code what Proof does for trie nodes.
func (r *Reader) Code(ctx context.Context, hash common.Hash) (code []byte) {
	head := r.Ledger.Head()
	if code, cached := head.Cache().Code(hash); cached {
		return code
	}
	if r.Full != nil {
		if source, err := r.Full.Source(head.Header().Root); err == nil {
			code, _ = source.Code(hash)
		}
		return code
	}
	_ = r.askCode(ctx, hash, func(answer []byte) error {
		if crypto.Keccak256Hash(answer) != hash {
			return errors.New("it has another hash")
		}
		code = answer
		return nil
	}, protocol.Producer)
	return code
}

// FetchProof asks peers until accept takes an answer. One whose answer it
// refuses is dropped.
func (r *Reader) FetchProof(ctx context.Context, query protocol.GetProof, accept func(nodes [][]byte) error) error {
	return r.askProof(ctx, query, accept, protocol.Producer, protocol.Shallow, protocol.Stateless)
}

// FetchCode does for code what FetchProof does for trie nodes.
func (r *Reader) FetchCode(ctx context.Context, hash common.Hash, accept func(code []byte) error) error {
	return r.askCode(ctx, hash, accept, protocol.Producer, protocol.Shallow, protocol.Stateless)
}

func (r *Reader) askProof(ctx context.Context, query protocol.GetProof, accept func([][]byte) error, roles ...protocol.Role) error {
	if len(query.Slots) > protocol.MaxSlots {
		return fmt.Errorf("a proof of %d slots: the limit is %d", len(query.Slots), protocol.MaxSlots)
	}
	return peers.Ask(ctx, r.Network, r.Network.WithRoles(roles...),
		func(ctx context.Context, peer *protocol.Peer) ([][]byte, error) { return peer.Proof(ctx, query) },
		orFault("a false proof", accept))
}

func (r *Reader) askCode(ctx context.Context, hash common.Hash, accept func([]byte) error, roles ...protocol.Role) error {
	return peers.Ask(ctx, r.Network, r.Network.WithRoles(roles...),
		func(ctx context.Context, peer *protocol.Peer) ([]byte, error) { return peer.Code(ctx, hash) },
		orFault("false code", accept))
}

func orFault[T any](what string, accept func(T) error) func(T) error {
	return func(answer T) error {
		if err := accept(answer); err != nil {
			return protocol.Faultf("%s: %w", what, err)
		}
		return nil
	}
}
