package ledger

import (
	"context"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// FullWitness returns the least witness from which a node with no cache reaches
// a verdict on a block. That of an invalid block comes beside the error, as from
// chain.State.Prove. The ancestors' headers are newest first; those that are not
// given, the parent's too, are read from the source.
func FullWitness(ctx context.Context, rules *params.ChainConfig, block *types.Block, source proof.Source, ancestors ...*types.Header) (*protocol.Witness, error) {
	if len(ancestors) == 0 {
		parent, err := source.Header(block.ParentHash())
		if err != nil {
			return nil, err
		}
		ancestors = append(ancestors, parent)
	}
	cache, err := statecache.New(statecache.Stateless(), "", ancestors[0].Root)
	if err != nil {
		return nil, err
	}
	parent, err := chain.NewState(rules, cache, ancestors...)
	if err != nil {
		return nil, err
	}
	witness, result, err := parent.Prove(ctx, block, source)
	switch {
	case witness == nil:
		return nil, err
	case result == nil:
		return &protocol.Witness{Witness: witness}, err
	}
	return &protocol.Witness{Witness: witness, Redeployed: result.Redeployed}, nil
}
