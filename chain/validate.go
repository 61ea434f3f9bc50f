package chain

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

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
}

// Times tells where validation spent its time.
type Times struct {
	Signatures time.Duration // recovering senders
	Execution  time.Duration // header, body and EVM, with the reading of misses
	Root       time.Duration // the state root and the other commitments
	Cache      time.Duration // touching, evicting and pruning
}

// Validate validates a child of the state's block. The source supplies what the
// cache lacks, and is usually [proof.Witness.Index].
//
// An error is an [InvalidBlockError], a [BodyError] or a [proof.WitnessError],
// or else no verdict at all: [ErrNoParent] if the block is not a child, the
// context's error, a failure of the source, or consensus.ErrFutureBlock for a
// proof-of-work block that is ahead of the clock.
func (s *State) Validate(ctx context.Context, block *types.Block, src proof.Source) (*Result, error) {
	return s.begin(src).run(ctx, block)
}

// Prove validates a child of the state's block, and returns the witness with
// which Validate does the same: exactly what was read from the source. That may
// be the full state, or a fuller witness. If the state caches nothing, the
// witness also has the parent's header and those that BLOCKHASH reached.
//
// The witness of an invalid block is returned beside the error. It is enough for
// a validator to find the same fault.
func (s *State) Prove(ctx context.Context, block *types.Block, src proof.Source) (*proof.Witness, *Result, error) {
	recorder := proof.NewRecorder(src)
	v := s.begin(recorder)
	result, err := v.run(ctx, block)
	if err != nil && !errors.As(err, new(*InvalidBlockError)) {
		return nil, nil, err
	}
	witness := recorder.Witness()
	if s.cache.Settings().Capacity == 0 {
		witness.Headers = append(s.Headers()[:v.history.oldest+1], witness.Headers...)
	}
	return witness, result, err
}

// gaps remembers the first thing that validation asked for and did not get.
// go-ethereum reads on past such a failure as if it had found nothing, so what
// it concludes afterwards, good or bad, is void.
type gaps struct {
	once  sync.Once
	first error
}

// note returns its argument.
func (g *gaps) note(err error) error {
	if err != nil {
		g.once.Do(func() { g.first = err })
	}
	return err
}

// validation is one block's way through the checks.
type validation struct {
	gaps    gaps
	history history
	db      database
}

func (s *State) begin(src proof.Source) *validation {
	if src == nil {
		src = new(proof.Witness).Index()
	}
	v := new(validation)
	v.history = history{parent: s, src: src, gaps: &v.gaps}
	v.db = database{batch: s.cache.Begin(src), gaps: &v.gaps}
	return v
}

func (v *validation) run(ctx context.Context, block *types.Block) (*Result, error) {
	parent, header := v.history.parent, block.Header()
	if header.ParentHash != parent.Hash() {
		return nil, undecided(block, ErrNoParent)
	}
	if parent.config.Clique != nil && header.Difficulty.Sign() != 0 {
		return nil, undecided(block, errors.New("blocks sealed by Clique are not supported"))
	}
	result, clock := new(Result), startClock()

	// The body is checked beside the rest, which stops early if it is wrong.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var bodyErr error
	var body sync.WaitGroup
	body.Go(func() {
		if bodyErr = checkIntegrity(block, header); bodyErr != nil {
			cancel()
		}
	})
	err := v.check(ctx, block, header, result, &clock)
	body.Wait()
	switch {
	case bodyErr != nil:
		return nil, &BodyError{Number: block.NumberU64(), Hash: block.Hash(), Err: bodyErr}
	case v.gaps.first != nil:
		return nil, undecided(block, v.gaps.first)
	case errors.Is(err, consensus.ErrFutureBlock):
		return nil, undecided(block, err)
	case err != nil:
		return nil, &InvalidBlockError{Number: block.NumberU64(), Hash: block.Hash(), Err: err}
	}
	result.Keys = v.db.batch.Keys()
	result.Accesses, result.Hits = v.db.batch.Counts()
	cache, err := v.db.batch.Freeze()
	if err != nil {
		return nil, undecided(block, err)
	}
	result.State = parent.child(block, cache)
	clock.lap(&result.Times.Cache)
	return result, nil
}

// check returns the rule that the block breaks, which holds only if there were
// no gaps.
func (v *validation) check(ctx context.Context, block *types.Block, header *types.Header, result *Result, clock *clock) error {
	// go-ethereum panics on what a chain of its own cannot contain, but a gap or
	// a made-up starting header can.
	defer func() {
		if cause := recover(); cause != nil {
			_ = v.gaps.note(fmt.Errorf("validation broke off: %v", cause))
		}
	}()
	config := v.history.Config()
	v.db.ctx = ctx
	if err := v.gaps.note(ctx.Err()); err != nil {
		return err
	}
	if err := checkRules(&v.history, block, header); err != nil {
		return err
	}
	clock.lap(&result.Times.Execution)

	recoverSenders(ctx, config, block)
	clock.lap(&result.Times.Signatures)

	statedb, err := state.New(v.history.parent.cache.Root(), &v.db)
	if v.gaps.note(err) != nil {
		return err
	}
	// Parallel execution would copy the StateDB, which works only on go-ethereum's own tries.
	evm := vm.Config{DisableParallelExecution: true}
	outcome, err := core.NewStateProcessor(&v.history).Process(ctx, block, statedb, v.db.batch.JumpDests(), nil, evm, nil)
	if v.gaps.note(statedb.Error()) != nil || err != nil {
		return err
	}
	clock.lap(&result.Times.Execution)

	err = core.NewBlockValidator(config, nil).ValidateState(block, statedb, outcome, false)
	_ = v.gaps.note(statedb.Error())
	clock.lap(&result.Times.Root)
	result.Receipts = outcome.Receipts
	return tidy(err)
}

// tidy cuts the report of the StateDB's error, which is nil whenever it
// matters, off go-ethereum's message for a wrong state root.
func tidy(err error) error {
	if err != nil {
		if message, _, found := strings.Cut(err.Error(), " dberr: "); found {
			return errors.New(message)
		}
	}
	return err
}

type clock struct{ last time.Time }

func startClock() clock { return clock{time.Now()} }

// lap adds the time since the last lap to a total.
func (c *clock) lap(total *time.Duration) {
	now := time.Now()
	*total += now.Sub(c.last)
	c.last = now
}
