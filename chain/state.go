package chain

import (
	"errors"
	"fmt"
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/statecache"
)

// BlockHashReach is the number of ancestors that BLOCKHASH can name.
const BlockHashReach = 256

// State is what a node knows after a block: the block's cache, and the headers
// of up to 256 blocks. It never changes, keeps no other state alive, and is safe
// for concurrent use.
type State struct {
	config    *params.ChainConfig
	cache     *statecache.Cache
	ancestors []*ancestor // the block itself, then its parent, and so on
	// totalDifficulty is nil unless the chain was followed from its genesis.
	totalDifficulty *big.Int
}

type ancestor struct {
	hash   common.Hash
	header *types.Header
	uncles []*types.Header // known only for a block that was validated here
}

// NewState returns a state to start from, which is trusted: that of a genesis,
// a checkpoint or a snapshot. The first header is the block's own, and must
// have the cache's root. Any others are its ancestors, newest first; those that
// BLOCKHASH reaches and the state lacks must come with the witnesses.
func NewState(config *params.ChainConfig, cache *statecache.Cache, headers ...*types.Header) (*State, error) {
	if err := checkConfig(config); err != nil {
		return nil, fmt.Errorf("chain configuration: %w", err)
	}
	if len(headers) == 0 {
		return nil, errors.New("a state needs its block's header")
	}
	s := &State{config: config, cache: cache}
	for i, header := range headers[:min(len(headers), BlockHashReach)] {
		if err := errors.Join(header.SanityCheck(), checkFields(header)); err != nil {
			return nil, fmt.Errorf("header of block %d: %w", header.Number, err)
		}
		a := &ancestor{hash: header.Hash(), header: types.CopyHeader(header)}
		if i > 0 && a.hash != headers[i-1].ParentHash {
			return nil, fmt.Errorf("header %s is not the parent of block %d", a.hash, headers[i-1].Number)
		}
		s.ancestors = append(s.ancestors, a)
	}
	own := s.Header()
	if own.Root != cache.Root() {
		return nil, fmt.Errorf("block %d has state root %s, and the cache %s", own.Number, own.Root, cache.Root())
	}
	if own.Number.Sign() == 0 {
		s.totalDifficulty = own.Difficulty
	}
	return s, nil
}

func checkConfig(config *params.ChainConfig) error {
	switch {
	case config == nil || config.ChainID == nil:
		return errors.New("it has no chain id")
	case config.PBTTime != nil:
		return errors.New("binary state tries are not supported")
	}
	return config.CheckConfigForkOrder()
}

// Hash returns the hash of the state's block.
func (s *State) Hash() common.Hash { return s.ancestors[0].hash }

// Header returns the header of the state's block, which the caller must not modify.
func (s *State) Header() *types.Header { return s.ancestors[0].header }

// Headers returns the headers that the state holds, its own first, as
// [NewState] takes them. The caller must not modify them.
func (s *State) Headers() []*types.Header {
	headers := make([]*types.Header, len(s.ancestors))
	for i, a := range s.ancestors {
		headers[i] = a.header
	}
	return headers
}

// Cache returns the block's cache.
func (s *State) Cache() *statecache.Cache { return s.cache }

// Stateless returns the same block's state on a node that caches nothing. What
// it proves are full witnesses.
func (s *State) Stateless() *State {
	stateless := *s
	stateless.cache, _ = statecache.New(statecache.Stateless(), "", s.cache.Root()) // valid settings
	return &stateless
}

// child returns the state after a valid block.
func (s *State) child(block *types.Block, cache *statecache.Cache) *State {
	own := &ancestor{hash: block.Hash(), header: block.Header(), uncles: block.Uncles()}
	kept := s.ancestors[:min(len(s.ancestors), BlockHashReach-1)]
	next := &State{config: s.config, cache: cache, ancestors: append([]*ancestor{own}, kept...)}
	if s.totalDifficulty != nil {
		next.totalDifficulty = new(big.Int).Add(s.totalDifficulty, own.header.Difficulty)
	}
	return next
}
