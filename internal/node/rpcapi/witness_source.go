package rpcapi

import (
	"errors"
	"fmt"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// parentState is a source of what a kept block reads. Each part comes from the first of
// these that has it, and the last two are not loaded until they are needed:
//
//  1. the state database
//  2. the parent's cache
//  3. the witness that the block was validated with, which has the rest if 2 is retained
//  4. the full witness, from peers or an upstream
type parentState struct {
	proof.Source                   // 1, or nothing
	cache        *statecache.Cache // nil if it is gone
	// cached has the cache as a source, by the owner of each trie that it has been told of.
	cached          map[common.Hash]proof.Source
	stored, fetched func() (proof.Source, error) // stored gives nil if none is kept
}

func newParentState(m *meter, api *ethAPI, block *types.Block, parent *types.Header) (*parentState, error) {
	full, err := api.backend.FullState(parent)
	if err != nil {
		return nil, err
	}
	if full == nil {
		full = fetch.Nothing
	}
	p := &parentState{
		Source: full, cache: api.backend.Cache(block.ParentHash()),
		stored:  sync.OnceValues(func() (proof.Source, error) { return api.storedWitness(m, block.Hash()) }),
		fetched: sync.OnceValues(func() (proof.Source, error) { return api.fetchWitness(m, block) }),
	}
	if p.cache != nil {
		p.cached = map[common.Hash]proof.Source{{}: p.cache.Source(nil, fetch.Nothing)}
	}
	return p, nil
}

// Node implements proof.Source.
func (p *parentState) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	return p.find(owner, func(source proof.Source) ([]byte, error) { return source.Node(owner, path, hash) })
}

// Code implements proof.Source.
func (p *parentState) Code(hash common.Hash) ([]byte, error) {
	return p.find(common.Hash{}, func(source proof.Source) ([]byte, error) { return source.Code(hash) })
}

func (p *parentState) find(owner common.Hash, get func(proof.Source) ([]byte, error)) ([]byte, error) {
	part, err := get(p.Source)
	cached := func() (proof.Source, error) { return p.cached[owner], nil }
	for _, open := range []func() (proof.Source, error){cached, p.stored, p.fetched} {
		if _, missing := errors.AsType[*proof.WitnessError](err); !missing {
			break
		}
		source, failure := open()
		if failure != nil {
			return nil, failure
		}
		if source != nil {
			part, err = get(source)
		}
	}
	return part, err
}

// announcing is a store that tells a parentState of each account that is read. A source is
// asked for storage by the hash of an address, which a cache cannot look up.
type announcing struct {
	execution.Store
	to *parentState
}

func (a announcing) Account(address common.Address) (*types.StateAccount, error) {
	if cache := a.to.cache; cache != nil {
		if account, _ := cache.Account(address); account != nil && account.Root != types.EmptyRootHash {
			a.to.cached[keccak.Sum(address[:])] = cache.Source([]statecache.Key{{Address: address}}, fetch.Nothing)
		}
	}
	return a.Store.Account(address)
}

// witnessCopies is what a witness takes in memory with its index, as a multiple of its size.
const witnessCopies = 2

// storedWitness returns nil if the block's witness is not kept.
func (api *ethAPI) storedWitness(m *meter, block common.Hash) (proof.Source, error) {
	counted := api.backend.WitnessFileBytes(block)
	if err := m.take(witnessCopies * counted); err != nil {
		return nil, err
	}
	witness := api.backend.StoredWitness(block)
	if witness == nil {
		return nil, nil
	}
	return witness.Index(), m.take(witnessCopies * max(0, witness.Size()-counted))
}

// fetchWitness fetches one witness at a time for all requests, because its size is not
// known, and so not counted, until it has come and been checked.
func (api *ethAPI) fetchWitness(m *meter, block *types.Block) (proof.Source, error) {
	var failure error
	witness, err := load(m, func() (witness spool.Witness) {
		m.claim.pause()
		if failure = api.fetching.Acquire(m.ctx, 1); failure == nil {
			defer api.fetching.Release(1)
			witness, failure = api.backend.FetchWitness(m.ctx, block)
		}
		return witness
	}, func(witness spool.Witness) int {
		if witness == nil {
			return 0
		}
		return witnessCopies * witness.Size()
	})
	switch {
	case err != nil:
		return nil, err
	case failure != nil:
		return nil, fmt.Errorf("the state before block %d is not cached, and no peer or upstream supplied its full witness: %w", block.Number(), failure)
	}
	return witness.Index(), nil
}
