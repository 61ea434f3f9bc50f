package rpcapi

import (
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/internal/execution"
)

// lenientRoots is a simulation's store. Once a state root lacks a sibling, that root
// and all after it are zero: the calls' results do not depend on them.
type lenientRoots struct {
	execution.Store
	lost bool
	// written answers for the accounts that were written, of which a batch would
	// compute the storage root. That of a deleted one is nil.
	written map[common.Address]*types.StateAccount
}

func newLenientRoots(store execution.Store) *lenientRoots {
	return &lenientRoots{Store: store, written: make(map[common.Address]*types.StateAccount)}
}

func (s *lenientRoots) Root() (common.Hash, error) {
	if !s.lost {
		root, err := s.Store.Root()
		if s.lost = errors.Is(err, errNoSibling); !s.lost {
			return root, err
		}
	}
	return common.Hash{}, nil
}

func (s *lenientRoots) Account(addr common.Address) (*types.StateAccount, error) {
	if account, found := s.written[addr]; found {
		return account, nil
	}
	return s.Store.Account(addr)
}

func (s *lenientRoots) SetAccount(addr common.Address, nonce uint64, balance *uint256.Int, codeHash common.Hash) error {
	s.written[addr] = &types.StateAccount{Nonce: nonce, Balance: balance, CodeHash: codeHash[:]}
	return s.Store.SetAccount(addr, nonce, balance, codeHash)
}

func (s *lenientRoots) DeleteAccount(addr common.Address) error {
	s.written[addr] = nil
	return s.Store.DeleteAccount(addr)
}
