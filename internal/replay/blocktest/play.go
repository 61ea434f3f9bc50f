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
var capacities = []int{0, plainCapacity, statecache.DefaultSettings().Capacity}

// plainCapacity is the one whose witnesses travel in the plain format, and not the compact one.
const plainCapacity = 3

// player plays cases.
type player struct {
	// audit, if set, has the last word on each block that a validator accepts.
	// The source is the parent's full state.
	audit func(ctx context.Context, config *params.ChainConfig, parent *chain.State, block *types.Block, src proof.Source, got *chain.Result) error
}

// pair is a prover, and a validator that hears nothing from it but witnesses.
// Both retain every block, as a fixture may fork anywhere.
type pair struct {
	player
	capacity          int
	prover, validator *chain.Chain
}

// play returns why a fixture fails, which may be a skip, or nil.
func (p player) play(ctx context.Context, f *fixture, config *params.ChainConfig) error {
	genesis, hash, err := f.genesis(config)
	if err != nil {
		return err
	}
	full, err := fullstate.New(genesis)
	if err != nil {
		return err
	}
	if got := full.Genesis().Hash(); got != hash {
		if config.IsAmsterdam(common.Big0, genesis.Timestamp) && genesis.SlotNumber == nil {
			return errOlderAmsterdam
		}
		return fmt.Errorf("the genesis comes out as %s, not %s", got, hash)
	}
	pairs := make([]pair, len(capacities))
	for i, capacity := range capacities {
		if pairs[i], err = p.newPair(full, capacity); err != nil {
			return err
		}
	}
	for i, entry := range f.Blocks {
		if err := playBlock(ctx, entry, full, pairs); err != nil {
			return fmt.Errorf("blocks[%d]: %w", i, err)
		}
	}
	for _, pair := range pairs {
		if _, accepted := pair.validator.State(common.HexToHash(f.LastBlock)); !accepted {
			return fmt.Errorf("capacity %d: the last block, %q, was not accepted", pair.capacity, f.LastBlock)
		}
	}
	return nil
}

func (p player) newPair(full *fullstate.DB, capacity int) (pair, error) {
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
	return pair{p, capacity, chain.New(start, math.MaxInt), chain.New(start, math.MaxInt)}, nil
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
			return explain(ctx, block, full, fmt.Errorf("capacity %d: a valid block was refused: %w", p.capacity, err))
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
	encode := witness.EncodeCompact
	if p.capacity == plainCapacity {
		encode = witness.Encode
	}
	_, received, err := proof.OpenWitness(encode(), math.MaxInt)
	if err != nil {
		return err
	}
	result, err := p.validator.Insert(ctx, block, received)
	if err != nil || p.audit == nil {
		return err
	}
	parent, _ := p.validator.State(block.ParentHash())
	src, err := full.Source(parent.Header().Root)
	if err != nil {
		return err
	}
	return p.audit(ctx, full.Config(), parent, block, src, result)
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
