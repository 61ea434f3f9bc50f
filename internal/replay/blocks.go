package replay

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/big"

	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"
	"github.com/ethereum/go-ethereum/tests"

	"github.com/shallownode/shallownode/internal/formats/blockfile"
	"github.com/shallownode/shallownode/internal/formats/blockjson"
	"github.com/shallownode/shallownode/internal/formats/fileset"
	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/proof"
)

// Step is a block with all that a stateless node needs to execute it.
type Step struct {
	Block  *types.Block
	Parent *types.Header
	// Source is the parent's full state, or a witness, and is valid until the
	// next step. A full state leaves headers to those who followed the chain.
	Source proof.Source
}

func stepOf(pair *blockjson.Pair) Step { return Step{pair.Block, pair.Parent, pair.Witness.Index()} }

// Blocks are real blocks from files: a chain from its genesis, or blocks with
// their witnesses, which may fork and have gaps.
type Blocks struct {
	Config *params.ChainConfig
	Notes  []string

	chain *blockfile.Chain
	full  *fullstate.DB
	pairs *blockfile.Pairs // nil for a chain
}

// OpenBlocks prepares to read a set, which must stay open. Without a genesis it
// takes one from the set, or else tells the network from the blocks.
func OpenBlocks(ctx context.Context, set *fileset.Set, genesis *core.Genesis) (b *Blocks, err error) {
	if genesis == nil {
		if genesis, err = set.Genesis(); err != nil {
			return nil, err
		}
	}
	switch set.Kind {
	case fileset.Chain:
		return openChain(ctx, set, genesis)
	case fileset.Witnessed:
		return openPairs(ctx, set, genesis)
	}
	return nil, errors.New("a trace cannot be executed: give a chain, or blocks with their witnesses")
}

func openChain(ctx context.Context, set *fileset.Set, genesis *core.Genesis) (*Blocks, error) {
	chain, err := blockfile.OpenChain(ctx, set)
	if err != nil {
		return nil, err
	}
	if genesis == nil {
		name, ok := network.NameOf(chain.GenesisHash)
		if !ok {
			return nil, fmt.Errorf("the chain starts from block %s, the genesis of no known network: give its --genesis", chain.GenesisHash)
		}
		if genesis, err = network.Genesis(name); err != nil {
			return nil, err
		}
	}
	full, err := fullstate.New(genesis)
	if err != nil {
		return nil, err
	}
	if hash := full.Genesis().Hash(); hash != chain.GenesisHash {
		return nil, fmt.Errorf("the chain starts from block %s, but the genesis is %s: check --genesis or --network", chain.GenesisHash, hash)
	}
	return &Blocks{Config: full.Config(), chain: chain, full: full}, nil
}

func openPairs(ctx context.Context, set *fileset.Set, genesis *core.Genesis) (*Blocks, error) {
	pairs, err := blockfile.OpenPairs(ctx, set)
	if err != nil {
		return nil, err
	}
	b := &Blocks{Notes: pairs.Notes, pairs: pairs}
	switch {
	case genesis != nil:
		b.Config = genesis.Config
	case pairs.Network != "":
		b.Config, err = network.Rules(pairs.Network)
	case pairs.Fork != "":
		b.Config, err = testRules(pairs.Origin)
	case pairs.ChainID != "":
		b.Config, err = network.Rules(pairs.ChainID)
	default:
		b.Config, err = signedNetwork(pairs)
	}
	if err == nil && b.Config == nil {
		b.Config = params.MainnetChainConfig
		b.Notes = append(b.Notes, "The blocks do not name their network, so mainnet's rules apply. Use --network or --genesis for others.")
	}
	if err == nil {
		err = pairs.Check(b.Config)
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return b, nil
}

// testRules returns the rules of blockchain tests that have a genesis of their own.
func testRules(origin blockfile.Origin) (*params.ChainConfig, error) {
	known := tests.Forks[origin.Fork]
	if known == nil || known.PBTTime != nil {
		return nil, fmt.Errorf("the tests are of the fork %.40q, which is not supported", origin.Fork)
	}
	config := *known
	if id, stated := new(big.Int).SetString(origin.ChainID, 10); stated {
		config.ChainID = id
	}
	return &config, nil
}

// signedNetwork returns the rules of the network that the first blocks'
// transactions were signed for, or nil if none of them names any.
func signedNetwork(pairs *blockfile.Pairs) (*params.ChainConfig, error) {
	const maxSearched = 64
	searched := 0
	for pair, err := range pairs.All() {
		if err != nil {
			return nil, err
		}
		for _, tx := range pair.Block.Transactions() {
			if !tx.Protected() {
				continue
			}
			if config, err := network.Rules(tx.ChainId().String()); err == nil {
				return config, nil
			}
			return nil, fmt.Errorf("block %d belongs to chain %d, which is no known network: give its --genesis", pair.Block.Number(), tx.ChainId())
		}
		if searched++; searched == maxSearched {
			break
		}
	}
	return nil, nil
}

// Len returns the number of blocks, or 0 for a chain, whose length is known only
// at its end.
func (b *Blocks) Len() int {
	if b.pairs == nil {
		return 0
	}
	return b.pairs.Len()
}

// Close removes any temporary files.
func (b *Blocks) Close() {
	if b.pairs != nil {
		_ = b.pairs.Close()
	}
}

// All yields the blocks in ascending order, once. The caller must validate each
// block before it goes on to the next.
func (b *Blocks) All(ctx context.Context) iter.Seq2[Step, error] {
	return func(yield func(Step, error) bool) {
		walk := b.walkChain
		if b.pairs != nil {
			walk = b.walkPairs
		}
		if err := walk(ctx, func(s Step) bool { return yield(s, nil) }); err != nil {
			yield(Step{}, err)
		}
	}
}

func (b *Blocks) walkPairs(_ context.Context, visit func(Step) bool) error {
	for pair, err := range b.pairs.All() {
		if err != nil || !visit(stepOf(pair)) {
			return err
		}
	}
	return nil
}

func (b *Blocks) walkChain(ctx context.Context, visit func(Step) bool) error {
	parent := b.full.Genesis().Header()
	for block, err := range b.chain.Blocks() {
		if err != nil {
			return err
		}
		src, err := b.full.Source(parent.Root)
		if err != nil || !visit(Step{block, parent, src}) {
			return err
		}
		if err := b.full.Apply(ctx, block); err != nil {
			return err
		}
		b.full.Release(parent)
		parent = block.Header()
	}
	return nil
}
