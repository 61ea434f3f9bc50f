package fetch

import (
	"context"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/rpc"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/spool"
	"github.com/shallownode/shallownode/internal/upstream"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// headerWindow is how many ancestors are asked for at once, when BLOCKHASH needs one.
const headerWindow = 16

// ColdParent returns the state of a block's parent, with an empty cache.
func ColdParent(ctx context.Context, client *upstream.Client, rules *params.ChainConfig, settings statecache.Settings, block *types.Block) (*chain.State, error) {
	header, err := client.Header(ctx, block.ParentHash())
	if err != nil {
		return nil, err
	}
	cache, err := statecache.New(settings, "", header.Root)
	if err != nil {
		return nil, err
	}
	return chain.NewState(rules, cache, header)
}

// Block adds to some parts all that a block needs for a verdict and its parent's cache
// lacks, from an upstream that need have only the eth_ methods. The upstream need not
// have the block. It returns the parts together with the cache's, which are enough
// for a validator that caches nothing.
//
// After an error the parts are kept, so the next attempt gets further.
func Block(ctx context.Context, client *upstream.Client, rules *params.ChainConfig, parent *chain.State, block *types.Block, parts *spool.Spool) (full proof.Source, err error) {
	parts.AddHeader(parent.Header())
	// A block that breaks the rules of headers and bodies must not be run.
	if _, err := parent.Stateless().Validate(ctx, block, nil); missing(err) == nil {
		return parts, context.Cause(ctx)
	}
	state := &State{Header: parent.Header(), Cache: parent.Cache(), Parts: parts, Remote: client, Guesses: GuessesAt(client)}
	run := &Run{State: state, Rules: rules, Block: block, Ancestors: ancestors(ctx, client, parent.Headers(), parts)}
	keys, siblings, err := run.Do(ctx)
	if err == nil {
		err = state.FetchSiblings(ctx, block.Hash(), keys, siblings...)
	}
	return parent.Cache().Source(keys, parts), err
}

// ancestors finds a block's in the known headers, the parent's first, or else at the
// upstream, and adds them to the parts.
func ancestors(ctx context.Context, client *upstream.Client, known []*types.Header, parts *spool.Spool) execution.HeaderFunc {
	return func(hash common.Hash, number uint64) (*types.Header, error) {
		depth := known[0].Number.Uint64() - number
		if depth < uint64(len(known)) {
			parts.AddHeader(known[depth])
		}
		if header, err := parts.Header(hash); err == nil {
			return header, nil
		}
		headers, err := Headers(ctx, client, hash, number, depth)
		if err != nil {
			return nil, err
		}
		for _, header := range headers {
			parts.AddHeader(header)
		}
		return headers[0], nil
	}
}

// Headers returns the header with a hash, and some of its ancestors, newest first.
// BLOCKHASH walks back by hashes, one header at a time. So the further it has come, the
// more of those that it may come to are guessed at by their numbers.
func Headers(ctx context.Context, client *upstream.Client, hash common.Hash, number, depth uint64) (headers []*types.Header, err error) {
	var guessed []*types.Header
	if depth > 1 {
		guessed = make([]*types.Header, min(depth, headerWindow, number+1))
	}
	var calls sync.WaitGroup
	for back := range guessed {
		calls.Go(func() {
			guessed[back], _ = client.Guessing().HeaderByNumber(ctx, rpc.BlockNumber(number)-rpc.BlockNumber(back))
		})
	}
	calls.Wait()
	for _, header := range guessed {
		if header == nil || header.Hash() != hash {
			break
		}
		headers, hash = append(headers, header), header.ParentHash
	}
	if headers != nil {
		return headers, nil
	}
	header, err := client.Header(ctx, hash)
	return []*types.Header{header}, err
}
