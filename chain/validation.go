package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/consensus"
	"github.com/ethereum/go-ethereum/core/tracing"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// validation is one attempt at a block. In turn, two cores share the work:
//
//	this goroutine   header ─► transactions ─────────────────────► state root ──────► prune
//	beside it        senders, body, jump destinations, receipts    touch and evict
//
// Side by side, the access list tells beforehand what the transactions will do:
//
//	this goroutine   header ─► prove the misses ─┬─► transactions, on all cores ─┬─► prune
//	beside it        body                        ├─► state root ─────────────────┤
//	                                             └─► touch and evict ────────────┘
//
// The receipts, the root and the pruning take in any core that is free.
type validation struct {
	sideBySide bool
	history    history
	recorder   *proof.Recorder // nil unless the block is being proven
	tracer     *tracing.Hooks  // nil unless it is being traced
	batch      *statecache.Batch
	state      *execution.State
	evicting   sync.WaitGroup
	result     Result
	clock      clock
	serial     serialTimes
}

func (s *State) begin(src proof.Source, record bool, clock clock) *validation {
	v := &validation{clock: clock}
	if record {
		v.recorder = proof.NewRecorder(src)
		src = v.recorder
	}
	v.batch, v.history = s.cache.Begin(src), history{parent: s, src: src}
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
		defer timing(&v.serial.body)()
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
	if v.sideBySide {
		result.Times.Critical = v.serial.longestChain()
	}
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
	if !v.sideBySide { // so there is a core to spare
		defer v.state.AnalyseAhead(v.missedCode)()
	}
	if err := checkRules(&v.history, block, header); err != nil {
		return nil, err
	}
	defer v.evicting.Wait()
	settle := v.settle
	if v.sideBySide {
		plan, err := v.plan(ctx, block)
		if err != nil {
			return nil, err
		}
		settle = beside(func() (common.Hash, error) { return v.settleBy(plan) })
		defer settle() //nolint:errcheck // it only waits, after another error
	}
	running, err := execution.Begin(ctx, v.history.Ancestors, header, vm.Config{Tracer: v.tracer})
	if err != nil {
		return nil, err
	}
	defer running.Close()
	if err := v.execute(running, block); err != nil {
		return nil, err
	}

	receipts := beside(func() (types.Receipts, error) {
		txHashes, err := body()
		if err != nil {
			return nil, err
		}
		defer timing(&v.serial.finish)()
		return running.Receipts(), running.Verify(block.Hash(), txHashes)
	})
	cache, stateErr := v.nextCache(header.Root, settle)
	// Wrong receipts make the block invalid even if the root lacks a node.
	v.result.Receipts, err = receipts()
	v.result.AccessList = running.AccessList()
	v.clock.lap(&v.result.Times.Root)
	return cache, cmp.Or(err, stateErr)
}

// execute runs the rest of a block that has begun.
func (v *validation) execute(running *execution.Block, block *types.Block) (err error) {
	times := &v.result.Times
	running.DigestAhead(len(block.Transactions()))
	if times.Signatures, err = running.ApplyAll(block.Transactions()); err != nil {
		return err
	}
	v.serial.transaction = running.LongestTransaction()
	defer timing(&v.serial.finish)()
	err = running.Finish(block.Withdrawals(), block.Uncles())
	v.clock.lap(&times.Execution)
	times.Execution -= times.Signatures
	return err
}

// missedCode yields the witness's code, except what the parent's cache holds.
func (v *validation) missedCode(yield func(common.Hash, []byte) bool) {
	for hash, code := range proof.Codes(v.history.src) {
		if _, cached := v.history.parent.cache.Code(hash); !cached && !yield(hash, code) {
			return
		}
	}
}

// settle computes the state root of the batch's writes, and starts to touch and evict.
func (v *validation) settle() (common.Hash, error) {
	v.evicting.Go(func() {
		defer timing(&v.serial.evict)()
		v.batch.TouchAndEvict()
	})
	root, err := v.batch.Root()
	v.result.Keys = v.batch.Keys()
	v.result.Accesses, v.result.Hits = v.batch.Counts()
	return root, err
}

// nextCache checks the state root, and ends the batch.
func (v *validation) nextCache(stated common.Hash, settle func() (common.Hash, error)) (*statecache.Cache, error) {
	root, err := settle()
	if err != nil {
		return nil, &execution.StoreError{Err: err}
	}
	if root != stated {
		return nil, fmt.Errorf("invalid merkle root (remote: %x local: %x)", stated, root)
	}
	v.clock.lap(&v.result.Times.Root)
	v.evicting.Wait()
	cache, err := v.batch.Freeze()
	if err != nil {
		return nil, &execution.StoreError{Err: err}
	}
	v.clock.lap(&v.result.Times.Cache)
	return cache, nil
}
