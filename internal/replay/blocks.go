package replay

import (
	"context"
	"fmt"
	"iter"
	"math/big"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/blockfile"
	"github.com/shallownode/shallownode/internal/fullstate"
	"github.com/shallownode/shallownode/internal/input"
)

// chain replays a chain from its genesis, which is nil if the chain is to tell.
func (r *Run) chain(ctx context.Context, files *blockfile.Chain, genesis *core.Genesis) (*Summary, error) {
	if genesis == nil {
		name, ok := input.NetworkOf(files.GenesisHash)
		if !ok {
			return nil, fmt.Errorf("the chain starts from block %s, the genesis of no known network: give its --genesis", files.GenesisHash)
		}
		var err error
		if genesis, err = input.Network(name); err != nil {
			return nil, err
		}
	}
	db, err := fullstate.New(genesis)
	if err != nil {
		return nil, err
	}
	head := db.Genesis().Header()
	if head.Hash() != files.GenesisHash {
		return nil, fmt.Errorf("the chain starts from block %s, but the genesis is %s: check --genesis or --network", files.GenesisHash, head.Hash())
	}

	r.summary.Input = InputChain
	defer r.begin(0)()
	e := newExecutor(r, db.Config())
	for b, err := range files.Blocks() {
		if err != nil {
			return nil, err
		}
		r.progress.Estimate(files.Progress())
		src, err := db.Source(head.Root)
		if err != nil {
			return nil, err
		}
		if _, err := e.execute(ctx, b, head, src); err != nil {
			return nil, err
		}
		if err := db.Apply(ctx, b); err != nil {
			return nil, err
		}
		db.Release(head)
		head = b.Header()
	}
	return e.finishAt(head), nil
}

// witnessed replays blocks with their witnesses. The genesis is nil if the
// blocks are to tell.
func (r *Run) witnessed(ctx context.Context, pairs *blockfile.Pairs, genesis *core.Genesis) (*Summary, error) {
	r.Note(pairs.Notes...)
	config, err := r.configOf(genesis, pairs.All())
	if err != nil {
		return nil, err
	}
	r.summary.Input = InputWitnesses
	defer r.begin(pairs.Len())()
	e := newExecutor(r, config)
	var head *types.Header
	for pair, err := range pairs.All() {
		if err != nil {
			return nil, err
		}
		if _, err := e.executePair(ctx, pair); err != nil {
			return nil, err
		}
		if b := pair.Block; head == nil || forkchoice.Better(b.NumberU64(), b.Hash(), head.Number.Uint64(), head.Hash()) {
			head = b.Header()
		}
	}
	return e.finishAt(head), nil
}

// configOf returns the rules of the genesis or, without one, of the network for
// which the first transaction that names any was signed.
func (r *Run) configOf(genesis *core.Genesis, pairs iter.Seq2[*blockfile.Pair, error]) (*params.ChainConfig, error) {
	if genesis != nil {
		return genesis.Config, nil
	}
	const maxSearched = 64
	searched := 0
	for pair, err := range pairs {
		if err != nil {
			return nil, err
		}
		for _, tx := range pair.Block.Transactions() {
			if !tx.Protected() {
				continue
			}
			if config := knownNetwork(tx.ChainId()); config != nil {
				return config, nil
			}
			return nil, fmt.Errorf("block %d belongs to chain %d, which is no known network: give its --genesis", pair.Block.Number(), tx.ChainId())
		}
		if searched++; searched == maxSearched {
			break
		}
	}
	r.Note("The blocks do not name their network, so mainnet's rules apply. Use --network or --genesis for others.")
	return params.MainnetChainConfig, nil
}

// knownNetwork returns the rules of the network with a chain id, or nil.
func knownNetwork(id *big.Int) *params.ChainConfig {
	for _, config := range []*params.ChainConfig{params.MainnetChainConfig, params.SepoliaChainConfig, params.HoodiChainConfig} {
		if config.ChainID.Cmp(id) == 0 {
			return config
		}
	}
	return nil
}

func (e *executor) executePair(ctx context.Context, pair *blockfile.Pair) (counters, error) {
	if e.seen > 0 && !e.follows(pair.Block) {
		const maxNoted = 10
		switch e.summary.ColdStarts++; {
		case e.summary.ColdStarts <= maxNoted:
			e.Note(fmt.Sprintf("There is a gap before block %d: its parent's cache is not at hand, so it starts cold.", pair.Block.Number()))
		case e.summary.ColdStarts == maxNoted+1:
			e.Note("There are more gaps, and after each the cache starts cold.")
		}
	}
	return e.execute(ctx, pair.Block, pair.Parent, pair.Witness.Index())
}
