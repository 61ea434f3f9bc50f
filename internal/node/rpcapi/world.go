package rpcapi

import (
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/consensus/beacon"
	"github.com/ethereum/go-ethereum/consensus/ethash"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
)

// world is the state and the ancestors that the EVM sees during a call: a
// state.Reader and a core.ChainContext.
//
// The EVM runs on after a read has failed, and for code and headers it does not
// learn why. So world keeps the first failure, and after it asks no more peers.
type world struct {
	*reader
	failure error
}

func guarded[T any](w *world, read func() (T, error)) (value T, err error) {
	if w.failure == nil {
		value, w.failure = read()
	}
	return value, w.failure
}

func (w *world) Account(addr common.Address) (*types.StateAccount, error) {
	account, err := guarded(w, func() (*types.StateAccount, error) { return w.account(addr) })
	if account == nil {
		return nil, err
	}
	return account.Copy(), nil
}

func (w *world) Storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	return guarded(w, func() (common.Hash, error) { return w.storage(addr, slot) })
}

func (w *world) Code(_ common.Address, hash common.Hash) []byte {
	code, _ := guarded(w, func() ([]byte, error) { return w.code(hash) })
	return code
}

func (w *world) CodeSize(addr common.Address, hash common.Hash) int { return len(w.Code(addr, hash)) }
func (w *world) Has(addr common.Address, hash common.Hash) bool     { return w.CodeSize(addr, hash) > 0 }

func (w *world) GetHeaderByHash(hash common.Hash) *types.Header {
	header, _ := guarded(w, func() (*types.Header, error) {
		if header := w.backend.Header(hash); header != nil {
			return header, nil
		}
		return nil, fmt.Errorf("BLOCKHASH needs header %v, which this node does not keep", hash)
	})
	return header
}

func (w *world) GetHeader(hash common.Hash, _ uint64) *types.Header { return w.GetHeaderByHash(hash) }

func (w *world) GetHeaderByNumber(number uint64) *types.Header {
	hash, _ := w.backend.CanonicalHash(number)
	return w.GetHeaderByHash(hash)
}

func (w *world) CurrentHeader() *types.Header { return w.header }
func (w *world) Config() *params.ChainConfig  { return w.backend.Config() }

// Engine is only asked for a block's author.
func (w *world) Engine() consensus.Engine { return beacon.New(ethash.NewFaker()) }

// noTries is the database of a state that is read and changed but never hashed
// or committed, and so opens no trie.
type noTries struct{ state.Database }

func (noTries) Type() state.DatabaseType { return state.TypeMPT }
