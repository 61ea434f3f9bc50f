package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/types/bal"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/keccak"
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
	// account, unless the parent's cache holds it. A witness can leave it out, and
	// Prove does. go-ethereum and peers on shallow/1 need it all the same.
	Redeployed [][]byte
	// AccessList is the list whose hash the header has, as execution made it, also
	// for a block that came without it. It is nil before Amsterdam.
	AccessList *bal.BlockAccessList
}

// Times tells where validation spent its time.
type Times struct {
	Signatures time.Duration // recovering senders, where the EVM had to wait for that
	Execution  time.Duration // header, body and EVM, with the reading of misses
	Root       time.Duration // the state root and the other commitments
	Cache      time.Duration // pruning, and touching and evicting where they outlast the root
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

// validation is one block's way through the checks. Two cores share the work:
//
//	this goroutine   header ─► transactions ───────────► state root ─────────────► prune
//	beside it        senders, body, jump destinations    receipts, touch and evict
//
// The root and the pruning take in any core that is free.
type validation struct {
	history history
	batch   *statecache.Batch
	state   *execution.State
	result  Result
	clock   clock
}

func (s *State) begin(src proof.Source) *validation {
	if src == nil {
		src = new(proof.Witness).Index()
	}
	v := &validation{batch: s.cache.Begin(src), history: history{parent: s, src: src}, clock: startClock()}
	v.state = execution.NewState(v.batch)
	v.history.Ancestors = v.state.Ancestors(s.config, v.history.header)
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

	// The body is checked beside the rest, which stops early if it is wrong.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	body := beside(func() (txHashes []common.Hash, err error) {
		if txHashes, err = checkIntegrity(block, header); err != nil {
			cancel()
		}
		return txHashes, err
	})
	cache, err := v.check(ctx, block, header, body)
	if _, err := body(); err != nil {
		return nil, &BodyError{Number: block.NumberU64(), Hash: block.Hash(), Err: err}
	}
	// go-ethereum reads on past a failure of the state as if it had found nothing,
	// so what it concludes afterwards, good or bad, is void.
	if gap, ok := errors.AsType[*execution.StoreError](cmp.Or(v.state.Err(), err)); ok {
		return nil, undecided(block, gap.Err)
	}
	switch {
	case errors.Is(err, consensus.ErrFutureBlock):
		return nil, undecided(block, err)
	case err != nil:
		return nil, &InvalidBlockError{Number: block.NumberU64(), Hash: block.Hash(), Err: err, Parent: header.ParentHash}
	}
	result := v.result // a copy, which does not keep the batch alive
	result.State = parent.child(block, cache)
	for _, code := range v.state.Redeployed() {
		if _, cached := parent.cache.Code(keccak.Sum(code)); !cached {
			result.Redeployed = append(result.Redeployed, code)
		}
	}
	return &result, nil
}

// check returns the block's cache, or else the rule that the block breaks. That
// holds only if the body is right and the state has no error.
func (v *validation) check(ctx context.Context, block *types.Block, header *types.Header, body func() ([]common.Hash, error)) (*statecache.Cache, error) {
	// go-ethereum panics on what a chain of its own cannot contain, but a gap or
	// a made-up starting header can.
	defer func() {
		if cause := recover(); cause != nil {
			v.history.Fail(fmt.Errorf("validation broke off: %v\n%s", cause, debug.Stack()))
		}
	}()
	if err := ctx.Err(); err != nil {
		return nil, &execution.StoreError{Err: err}
	}
	defer v.state.AnalyseAhead(v.missedCode)()
	if err := checkRules(&v.history, block, header); err != nil {
		return nil, err
	}
	running, err := execution.Begin(ctx, v.history.Ancestors, header, vm.Config{})
	if err != nil {
		return nil, err
	}
	defer running.Close()
	times := &v.result.Times
	if times.Signatures, err = running.ApplyAll(block.Transactions()); err != nil {
		return nil, err
	}
	if err := running.Finish(block.Withdrawals(), block.Uncles()); err != nil {
		return nil, err
	}
	v.clock.lap(&times.Execution)
	times.Execution -= times.Signatures

	receipts := beside(func() (types.Receipts, error) {
		txHashes, err := body()
		if err != nil {
			return nil, err
		}
		return running.Receipts(), running.Verify(block.Hash(), txHashes)
	})
	cache, stateErr := v.nextCache(header.Root)
	// Wrong receipts make the block invalid even if the root lacks a node.
	v.result.Receipts, err = receipts()
	v.result.AccessList = running.AccessList()
	v.clock.lap(&times.Root)
	return cache, cmp.Or(err, stateErr)
}

// missedCode yields the witness's code, except what the parent's cache holds.
func (v *validation) missedCode(yield func(common.Hash, []byte) bool) {
	for hash, code := range proof.Codes(v.history.src) {
		if _, cached := v.history.parent.cache.Code(hash); !cached && !yield(hash, code) {
			return
		}
	}
}

// nextCache checks the state root, and ends the batch.
func (v *validation) nextCache(stated common.Hash) (*statecache.Cache, error) {
	var evicting sync.WaitGroup
	evicting.Go(v.batch.TouchAndEvict)
	defer evicting.Wait()
	root, err := v.batch.Root()
	if err != nil {
		return nil, &execution.StoreError{Err: err}
	}
	if root != stated {
		return nil, fmt.Errorf("invalid merkle root (remote: %x local: %x)", stated, root)
	}
	v.clock.lap(&v.result.Times.Root)
	v.result.Keys = v.batch.Keys()
	v.result.Accesses, v.result.Hits = v.batch.Counts()
	evicting.Wait()
	cache, err := v.batch.Freeze()
	if err != nil {
		return nil, &execution.StoreError{Err: err}
	}
	v.clock.lap(&v.result.Times.Cache)
	return cache, nil
}

// beside starts work on another goroutine, and returns a function that waits for
// its results.
func beside[T any](work func() (T, error)) func() (T, error) {
	results := sync.OnceValues(work)
	go results() //nolint:errcheck // for those who wait
	return results
}

type clock struct{ last time.Time }

func startClock() clock { return clock{time.Now()} }

// lap adds the time since the last lap to a total.
func (c *clock) lap(total *time.Duration) {
	now := time.Now()
	*total += now.Sub(c.last)
	c.last = now
}
