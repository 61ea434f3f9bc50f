package blocktest

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/replay/fullstate"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// capacities are those that every case runs at: no cache, one that every block
// overflows, and the default.
var capacities = []int{0, 3, statecache.DefaultSettings().Capacity}

// pair is a prover, and a validator that hears nothing from it but witnesses.
// Both retain every block, as a fixture may fork anywhere.
type pair struct {
	capacity          int
	prover, validator *chain.Chain
}

// play returns why a fixture fails, or nil.
func play(ctx context.Context, f *fixture, config *params.ChainConfig) error {
	genesis, hash, err := f.genesis(config)
	if err != nil {
		return err
	}
	full, err := fullstate.New(genesis)
	if err != nil {
		return err
	}
	if got := full.Genesis().Hash(); got != hash {
		return fmt.Errorf("the genesis comes out as %s, not %s", got, hash)
	}
	pairs := make([]pair, len(capacities))
	for i, capacity := range capacities {
		if pairs[i], err = newPair(full, capacity); err != nil {
			return err
		}
	}
	for i, entry := range f.Blocks {
		if err := playBlock(ctx, entry, full, pairs); err != nil {
			return fmt.Errorf("blocks[%d]: %w", i, err)
		}
	}
	for _, p := range pairs {
		if _, accepted := p.validator.State(common.HexToHash(f.LastBlock)); !accepted {
			return fmt.Errorf("capacity %d: the last block, %q, was not accepted", p.capacity, f.LastBlock)
		}
	}
	return nil
}

func newPair(full *fullstate.DB, capacity int) (pair, error) {
	settings := statecache.DefaultSettings()
	settings.Capacity = capacity
	cache, err := statecache.New(settings, "", full.Genesis().Root())
	if err != nil {
		return pair{}, err
	}
	start, err := chain.NewState(full.Config(), cache, full.Genesis().Header())
	if err != nil {
		return pair{}, err
	}
	return pair{capacity, chain.New(start, math.MaxInt), chain.New(start, math.MaxInt)}, nil
}

func playBlock(ctx context.Context, entry fixtureBlock, full *fullstate.DB, pairs []pair) error {
	block, err := entry.decode()
	if err != nil {
		if entry.valid() {
			return fmt.Errorf("a valid block does not decode: %w", err)
		}
		return nil
	}
	for _, p := range pairs {
		err := p.offer(ctx, block, full)
		switch {
		case entry.valid() && err != nil:
			return fmt.Errorf("capacity %d: a valid block was refused: %w", p.capacity, err)
		case !entry.valid() && err == nil:
			return fmt.Errorf("capacity %d: block %d was accepted, and should fail with %q", p.capacity, block.Number(), entry.Exception)
		case !entry.valid() && !isRefusal(err):
			return fmt.Errorf("capacity %d: an invalid block got no verdict: %w", p.capacity, err)
		}
	}
	if entry.valid() {
		return full.Apply(ctx, block)
	}
	return nil
}

// offer proves a block, valid or not, and returns the validator's answer.
func (p pair) offer(ctx context.Context, block *types.Block, full *fullstate.DB) error {
	witness, err := p.prove(ctx, block, full)
	if err != nil {
		// Formatted, not wrapped: the prover's error must not pass for a refusal.
		return fmt.Errorf("the prover failed: %s", err.Error())
	}
	received, err := proof.DecodeWitness(witness.Encode())
	if err != nil {
		return err
	}
	_, err = p.validator.Insert(ctx, block, received.Index())
	return err
}

// prove returns an empty witness for a block that fails before it reads state.
func (p pair) prove(ctx context.Context, block *types.Block, full *fullstate.DB) (*proof.Witness, error) {
	parent, known := p.prover.State(block.ParentHash())
	if !known {
		return new(proof.Witness), nil
	}
	src, err := full.Source(parent.Header().Root)
	if err != nil {
		return nil, err
	}
	witness, result, err := parent.Prove(ctx, block, src)
	switch {
	case err == nil:
		return witness, p.prover.Add(result.State)
	case !isRefusal(err):
		return nil, err
	case witness == nil:
		return new(proof.Witness), nil
	}
	return witness, nil
}

// isRefusal reports whether an error faults the block itself. With every
// accepted block retained, so does a parent that is not among them.
func isRefusal(err error) bool {
	return errors.As(err, new(*chain.InvalidBlockError)) || errors.As(err, new(*chain.BodyError)) || errors.Is(err, chain.ErrNoParent)
}
