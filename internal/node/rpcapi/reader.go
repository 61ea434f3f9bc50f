package rpcapi

import (
	"context"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// reader reads one block's state for one request: from the block's cache, else
// from peers, whom it does not trust and asks once for each key. It is not safe
// for concurrent use.
type reader struct {
	ctx     context.Context
	backend Backend
	header  *types.Header
	cache   Cache // nil if the block has none

	accounts map[common.Address]*types.StateAccount
	slots    map[slotKey]common.Hash
	codes    map[common.Hash][]byte
}

type slotKey struct {
	account common.Address
	slot    common.Hash
}

func newReader(ctx context.Context, backend Backend, header *types.Header) *reader {
	r := &reader{
		ctx:      ctx,
		backend:  backend,
		header:   header,
		accounts: make(map[common.Address]*types.StateAccount),
		slots:    make(map[slotKey]common.Hash),
		codes:    make(map[common.Hash][]byte),
	}
	if cache, ok := backend.Cache(header.Hash()); ok {
		r.cache = cache
	}
	return r
}

// account returns nil if the account does not exist. The result must not be changed.
func (r *reader) account(addr common.Address) (*types.StateAccount, error) {
	if r.cache != nil {
		if account, ok := r.cache.Account(addr); ok {
			return account, nil
		}
	}
	if _, ok := r.accounts[addr]; !ok {
		if _, err := r.fetch(addr, nil); err != nil {
			return nil, err
		}
	}
	return r.accounts[addr], nil
}

func (r *reader) storage(addr common.Address, slot common.Hash) (common.Hash, error) {
	if r.cache != nil {
		if value, ok := r.cache.Storage(addr, slot); ok {
			return value, nil
		}
	}
	key := slotKey{addr, slot}
	if _, ok := r.slots[key]; !ok {
		if _, err := r.fetch(addr, []common.Hash{slot}); err != nil {
			return common.Hash{}, err
		}
	}
	return r.slots[key], nil
}

func (r *reader) code(hash common.Hash) ([]byte, error) {
	if hash == types.EmptyCodeHash {
		return nil, nil
	}
	if r.cache != nil {
		if code, ok := r.cache.Code(hash); ok {
			return code, nil
		}
	}
	if code, ok := r.codes[hash]; ok {
		return code, nil
	}
	err := r.backend.FetchCode(r.ctx, hash, func(code []byte) error {
		if crypto.Keccak256Hash(code) != hash {
			return errors.New("forged code: it has another hash")
		}
		r.codes[hash] = code
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("code %v is not cached, and no peer supplied it: %w", hash, err)
	}
	return r.codes[hash], nil
}

// prove returns an account and some of its slots with their proofs.
func (r *reader) prove(addr common.Address, slots []common.Hash) (*provenAccount, error) {
	if r.cache != nil {
		if nodes, ok := r.cache.Proof(addr, slots...); ok {
			return verify(r.header.Root, addr, slots, nodes)
		}
	}
	return r.fetch(addr, slots)
}

func (r *reader) fetch(addr common.Address, slots []common.Hash) (*provenAccount, error) {
	var proven *provenAccount
	err := r.backend.FetchProof(r.ctx, r.header, addr, slots, func(nodes [][]byte) (err error) {
		proven, err = verify(r.header.Root, addr, slots, nodes)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("state of %v at block %d is not cached, and no peer proved it: %w", addr, r.header.Number, err)
	}
	r.accounts[addr] = proven.account
	for i, slot := range slots {
		r.slots[slotKey{addr, slot}] = proven.slots[i].value
	}
	return proven, nil
}

// A path lists the trie nodes from a root to a key.
type path []hexutil.Bytes

type provenAccount struct {
	account *types.StateAccount // nil if proven absent
	path    path
	slots   []provenSlot
}

type provenSlot struct {
	value common.Hash
	path  path
}

// verify reads an account and its slots from trie nodes that come in any order.
// A missing node is an error, never an absent key.
func verify(root common.Hash, addr common.Address, slots []common.Hash, nodes [][]byte) (*provenAccount, error) {
	source := (&proof.Witness{Nodes: nodes}).Index()
	proven := &provenAccount{slots: make([]provenSlot, len(slots))}
	var err error
	if proven.path, err = lookUp(proof.NewTrie(common.Hash{}, root), source, addr[:], &proven.account); err != nil {
		return nil, fmt.Errorf("bad proof of the account: %w", err)
	}
	storageRoot := types.EmptyRootHash
	if proven.account != nil {
		storageRoot = proven.account.Root
	}
	storage := proof.NewTrie(crypto.Keccak256Hash(addr[:]), storageRoot)
	for i, slot := range slots {
		var value []byte
		if proven.slots[i].path, err = lookUp(storage, source, slot[:], &value); err != nil {
			return nil, fmt.Errorf("bad proof of slot %v: %w", slot, err)
		}
		proven.slots[i].value = common.BytesToHash(value)
	}
	return proven, nil
}

// lookUp decodes a key's value into value, which it leaves alone if the key is absent.
func lookUp[T any](trie proof.Trie, source proof.Source, key []byte, value *T) (path, error) {
	hash := crypto.Keccak256Hash(key)
	nodes, err := trie.Prove(hash, source)
	if err != nil {
		return nil, err
	}
	walked := make(path, len(nodes))
	for i, node := range nodes {
		walked[i] = node
	}
	encoded, err := trie.Get(hash, source)
	if err != nil || encoded == nil {
		return walked, err
	}
	return walked, rlp.DecodeBytes(encoded, value)
}
