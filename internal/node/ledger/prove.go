package ledger

import (
	"context"
	"errors"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// prove is chain.Chain.Prove for a witness of any size. That method returns its
// witness in memory, so it is stopped once it has read spool.InMemory bytes, and the
// block is validated anew into a spool. The source must outlast that spool.
func prove(ctx context.Context, tree *chain.Chain, block *types.Block, source proof.Source) (spool.Witness, *chain.Result, error) {
	witness, result, err := proveInMemory(ctx, tree, block, fetch.Limit(source, spool.InMemory))
	parent, found := tree.State(block.ParentHash())
	if !errors.Is(err, fetch.ErrTooMuch) || !found {
		return witness, result, err
	}
	large := spool.Over(source)
	if parent.Cache().Settings().Capacity == 0 {
		// A full witness needs those that BLOCKHASH reaches, and Insert does not say which.
		for _, header := range parent.Headers() {
			large.AddHeader(header)
		}
	}
	// A tree from the parent adds nothing to ours, and shares its memory of invalid blocks.
	result, err = tree.From(parent).Insert(ctx, inTurn(block), progressing(ctx, large.Recording(source)))
	if err != nil && !errors.As(err, new(*chain.InvalidBlockError)) {
		return nil, nil, err
	}
	if large.Size() <= spool.InMemory && block.AccessList() != nil && result != nil { // a failed try by the list used up the room
		return proveInMemory(ctx, tree, inTurn(block), large)
	}
	return large, result, err
}

// inTurn returns a block that reads its source only as it needs to, and always in one
// order. A spool is made in that order, and so can be gathered in few parts.
func inTurn(block *types.Block) *types.Block { return block.WithAccessListUnsafe(nil) }

// progressing returns a source whose use keeps ctx from stalling.
func progressing(ctx context.Context, source proof.Source) proof.Source {
	read := 0
	return fetch.Metered(source, func(_ proof.Part, bytes int) error {
		if read += bytes; read >= stall.Step {
			read = 0
			stall.Progress(ctx)
		}
		return nil
	})
}

// proveInMemory is prove for a source that is known to be small.
func proveInMemory(ctx context.Context, tree *chain.Chain, block *types.Block, source proof.Source) (spool.Witness, *chain.Result, error) {
	witness, result, err := tree.Prove(ctx, block, source)
	if witness == nil {
		return nil, nil, err
	}
	return witness, result, err
}

// FullWitness returns the least witness from which a node with no cache reaches
// a verdict on a block. That of an invalid block comes beside the error, as from
// chain.State.Prove. The ancestors' headers are newest first; those that are not
// given, the parent's too, are read from the source.
func FullWitness(ctx context.Context, rules *params.ChainConfig, block *types.Block, source proof.Source, ancestors ...*types.Header) (*protocol.Witness, error) {
	parent, err := statelessParent(rules, block, source, ancestors...)
	if err != nil {
		return nil, err
	}
	witness, result, err := prove(ctx, chain.New(parent, 0), block, source)
	switch {
	case witness == nil:
		return nil, err
	case result == nil:
		return &protocol.Witness{Witness: witness}, err
	}
	return &protocol.Witness{Witness: witness, Redeployed: result.Redeployed}, nil
}

// Rehearse validates a block apart from any ledger, for the sake of what it reads.
// A nil parent is one with no cache, whose header is read from the source.
func Rehearse(ctx context.Context, rules *params.ChainConfig, parent *chain.State, block *types.Block, source proof.Source) (_ *chain.Result, err error) {
	if parent == nil {
		if parent, err = statelessParent(rules, block, source); err != nil {
			return nil, err
		}
	}
	return parent.Validate(ctx, inTurn(block), progressing(ctx, source))
}

func statelessParent(rules *params.ChainConfig, block *types.Block, source proof.Source, ancestors ...*types.Header) (*chain.State, error) {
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
	return chain.NewState(rules, cache, ancestors...)
}
