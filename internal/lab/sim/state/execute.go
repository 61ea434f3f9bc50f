package state

import (
	"context"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/replay"
	"github.com/shallownode/shallownode/statecache"
)

// genesis returns nil if the user gave none.
func (s *Source) genesis() (*core.Genesis, error) {
	switch {
	case s.Genesis != "":
		return network.ReadGenesis(s.Genesis)
	case s.Network != "":
		return network.Genesis(s.Network)
	}
	return nil, nil
}

// execute validates blocks to learn their accesses, which they do not list.
func (s *Source) execute(ctx context.Context, set *fileset.Set, in *Input, consume consumer) error {
	genesis, err := s.genesis()
	if err != nil {
		return err
	}
	blocks, err := replay.OpenBlocks(ctx, set, genesis)
	if err != nil {
		return err
	}
	defer blocks.Close()
	in.Notes = append(in.Notes, blocks.Notes...)
	return consume(func(yield func(*trace.Block, error) bool) {
		v := validator{config: blocks.Config}
		for step, err := range blocks.All(ctx) {
			var block *trace.Block
			if err == nil {
				block, err = v.accesses(ctx, step)
			}
			if !yield(block, err) || err != nil {
				return
			}
		}
	}, blocks.Len())
}

// validator carries a block's state on to its child, for the headers that a
// full state does not supply.
type validator struct {
	config *params.ChainConfig
	latest *chain.State
}

func (v *validator) accesses(ctx context.Context, step replay.Step) (*trace.Block, error) {
	if v.latest == nil || v.latest.Header().Hash() != step.Block.ParentHash() {
		cache, err := statecache.New(statecache.DefaultSettings(), "", step.Parent.Root)
		if err != nil {
			return nil, err
		}
		if v.latest, err = chain.NewState(v.config, cache, step.Parent); err != nil {
			return nil, err
		}
	}
	result, err := v.latest.Validate(ctx, step.Block, step.Source)
	if err != nil {
		return nil, err
	}
	v.latest = result.State
	uses := make([]trace.Access, len(result.Keys))
	for i, key := range result.Keys {
		uses[i].Key = trace.Key(key)
	}
	block := trace.NewBlock(step.Block.NumberU64(), step.Block.Transactions().Len(), uses)
	block.Sequence = nil // the keys came in no order
	return block, nil
}
