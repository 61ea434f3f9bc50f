package chain

import (
	"context"
	"errors"
	"time"

	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"

	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Result is the outcome of a valid block.
type Result struct {
	State    *State
	Receipts types.Receipts
	Keys     []statecache.Key // the accounts and slots that the block read or wrote, in no particular order
	Accesses int              // how many those are
	Hits     int              // how many of them the parent's cache holds
	Times    Times
	// Redeployed is the code that the block wrote and then read as that of an older
	// account, unless it had read it before or the parent's cache holds it. A witness can
	// leave it out, and Prove does. go-ethereum and peers on shallow/1 need it all the same.
	Redeployed [][]byte
	// AccessList is the list whose hash the header has, as execution made it, also
	// for a block that came without it. It is nil before Amsterdam.
	AccessList *bal.BlockAccessList
	// TraceErr tells of the first state that a tracer read and that neither the parent's
	// cache nor the source had, usually as a [proof.WitnessError]. The tracer was given an
	// empty value, so what it made may be wrong. The block is valid all the same.
	TraceErr error
}

// Times tells where validation spent its time.
type Times struct {
	Signatures time.Duration // recovering senders, where the EVM had to wait for that
	Execution  time.Duration // header, body and EVM, with the reading of misses
	Root       time.Duration // the state root and the other commitments, where they outlast the EVM
	Cache      time.Duration // pruning, and touching and evicting where they outlast the root

	// Critical is the longest chain of the work that more cores cannot share. It is
	// zero unless the transactions ran side by side.
	Critical time.Duration
}

// Validate validates a child of the state's block. The source supplies what the
// cache lacks, and is usually [proof.Witness.Index].
//
// If the block carries its access list and there are several cores, its transactions
// run side by side. That changes no result and no error. But the source may then be
// asked for more than the block needs, and in another order: to rule that out, pass a
// [proof.Recorder], or the block without its list.
//
// An error is an [InvalidBlockError], a [BodyError] or a [proof.WitnessError],
// or else no verdict at all: [ErrNoParent] if the block is not a child, the
// context's error, a failure of the source, or consensus.ErrFutureBlock for a
// proof-of-work block that is ahead of the clock.
func (s *State) Validate(ctx context.Context, block *types.Block, src proof.Source) (*Result, error) {
	_, result, err := s.validate(ctx, block, src, false)
	return result, err
}

// Prove validates a child of the state's block, and returns the witness with
// which Validate does the same: exactly what was read from the source. That may
// be the full state, or a fuller witness. If the state caches nothing, the
// witness also has the parent's header and those that BLOCKHASH reached.
//
// The witness of an invalid block is returned beside the error. It is enough for
// a validator to find the same fault.
func (s *State) Prove(ctx context.Context, block *types.Block, src proof.Source) (*proof.Witness, *Result, error) {
	v, result, err := s.validate(ctx, block, src, true)
	if err != nil && !errors.As(err, new(*InvalidBlockError)) {
		return nil, nil, err
	}
	witness := v.recorder.Witness()
	if s.cache.Settings().Capacity == 0 {
		witness.Headers = append(s.Headers()[:v.history.oldest+1], witness.Headers...)
	}
	return witness, result, err
}

// validate runs a block side by side if it can. That proves a block valid or else
// nothing, so every error comes from running it in turn, with a new record.
func (s *State) validate(ctx context.Context, block *types.Block, src proof.Source, record bool) (*validation, *Result, error) {
	if src == nil {
		src = new(proof.Witness).Index()
	}
	clock := startClock()
	if hooks, _ := ctx.Value(tracerKey{}).(*tracing.Hooks); hooks != nil {
		v := s.begin(src, record, clock)
		result, err := v.trace(ctx, block, hooks, v.state.View(s.cache.Begin(src)))
		return v, result, err
	}
	if s.canRunSideBySide(block, src) {
		v := s.begin(shared(src), record, clock)
		v.sideBySide = true
		if result, err := v.run(ctx, block); err == nil {
			return v, result, nil
		}
	}
	v := s.begin(src, record, clock)
	result, err := v.run(ctx, block)
	return v, result, err
}
