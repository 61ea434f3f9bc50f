package state

import (
	"context"
	"errors"
	"iter"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/blockfile"
	"github.com/shallownode/shallownode/internal/fullstate"
	"github.com/shallownode/shallownode/internal/input"
	"github.com/shallownode/shallownode/internal/trace"
	"github.com/shallownode/shallownode/statecache"
)

// Blocks do not list their accesses, so the code here validates them to find out.

// genesis returns nil if the user gave none.
func (s *Source) genesis(set *input.Set) (*core.Genesis, error) {
	switch {
	case s.Genesis != "":
		return input.ReadGenesis(s.Genesis)
	case s.Network != "":
		return input.Network(s.Network)
	}
	return set.Genesis()
}

func (s *Source) executeChain(ctx context.Context, set *input.Set, consume consumer) error {
	blocks, err := blockfile.OpenChain(ctx, set)
	if err != nil {
		return err
	}
	genesis, err := s.genesis(set)
	if name, isPublic := input.NetworkOf(blocks.GenesisHash); isPublic && genesis == nil && err == nil {
		genesis, err = input.Network(name)
	}
	if err != nil {
		return err
	}
	if genesis == nil {
		return errors.New("the blocks are not a public network's: give their genesis with --genesis")
	}
	full, err := fullstate.New(genesis)
	if err != nil {
		return err
	}
	if full.Genesis().Hash() != blocks.GenesisHash {
		return errors.New("the blocks do not descend from this genesis")
	}
	head, err := startAt(full.Config(), full.Genesis().Header())
	if err != nil {
		return err
	}
	return consume(executed(blocks.Blocks(), func(block *types.Block) (*trace.Block, error) {
		parent := head.Header()
		source, err := full.Source(parent.Root)
		if err != nil {
			return nil, err
		}
		result, err := head.Validate(ctx, block, source)
		if err != nil {
			return nil, err
		}
		if err := full.Apply(ctx, block); err != nil {
			return nil, err
		}
		full.Release(parent)
		head = result.State
		return accessed(block, result), nil
	}), 0)
}

func (s *Source) executePairs(ctx context.Context, set *input.Set, in *Input, consume consumer) error {
	pairs, err := blockfile.OpenPairs(ctx, set)
	if err != nil {
		return err
	}
	defer pairs.Close()
	in.Notes = append(in.Notes, pairs.Notes...)
	genesis, err := s.genesis(set)
	if err != nil {
		return err
	}
	config := params.MainnetChainConfig
	if genesis != nil {
		config = genesis.Config
	} else {
		in.Notes = append(in.Notes, "With no genesis given, the blocks ran under mainnet's rules.")
	}
	return consume(executed(pairs.All(), func(pair *blockfile.Pair) (*trace.Block, error) {
		parent, err := startAt(config, pair.Parent)
		if err != nil {
			return nil, err
		}
		result, err := parent.Validate(ctx, pair.Block, pair.Witness.Index())
		if err != nil {
			return nil, err
		}
		return accessed(pair.Block, result), nil
	}), pairs.Len())
}

func startAt(config *params.ChainConfig, header *types.Header) (*chain.State, error) {
	cache, err := statecache.New(statecache.DefaultSettings(), "", header.Root)
	if err != nil {
		return nil, err
	}
	return chain.NewState(config, cache, header)
}

func executed[T any](items iter.Seq2[T, error], execute func(T) (*trace.Block, error)) trace.Blocks {
	return func(yield func(*trace.Block, error) bool) {
		for item, err := range items {
			var block *trace.Block
			if err == nil {
				block, err = execute(item)
			}
			if !yield(block, err) || err != nil {
				return
			}
		}
	}
}

func accessed(block *types.Block, result *chain.Result) *trace.Block {
	uses := make([]trace.Access, len(result.Keys))
	for i, key := range result.Keys {
		uses[i].Key = trace.Key(key)
	}
	accesses := trace.NewBlock(block.NumberU64(), block.Transactions().Len(), uses)
	accesses.Sequence = nil // the keys came in no order
	return accesses
}
