package follow

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"
	"golang.org/x/sync/singleflight"

	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/status"
)

const (
	// offeredBlocks is the number of blocks that are kept while they have no verdict.
	offeredBlocks = 32
	// Of those, only the ends of the newest few branches are tried again.
	retriedBlocks = 4
	staleDepth    = 8 // behind the head, at which a block is tried no more

	firstRetry = 250 * time.Millisecond
	lastRetry  = 4 * time.Second
)

// naming is what a follower keeps for blocks that are named to it by hash. The
// work on each is a task, which belongs to the follower and not to whoever asked:
// a caller that stops waiting leaves it running, and callers that need the same
// block share it.
type naming struct {
	ctx     context.Context // ends with Run
	stop    context.CancelFunc
	working sync.RWMutex // read-locked by each task
	tasks   singleflight.Group
	offered *lru.Cache[common.Hash, *types.Block] // to Validate, and still without a verdict
	fetched *lru.Cache[common.Hash, *types.Block] // from the supplier

	errands chan struct{} // a place for each task that runs on a peer's behalf
	full    *lru.Cache[common.Hash, []byte]

	side      atomic.Pointer[ledger.Branch] // the one branch apart from the ledger's tree, or nil
	validated atomic.Uint64                 // the number of the block that was validated last

	starting sync.Mutex // held while the node starts afresh
	choosing sync.Mutex // held while the head moves
	wanted   atomic.Pointer[Choice]

	mu       sync.Mutex
	retrying []common.Hash // oldest first
	failures int           // of attempts to fill a gap, since a block was last validated
	skipped  []status.Range
}

func (n *naming) init() {
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.offered = lru.NewCache[common.Hash, *types.Block](offeredBlocks)
	n.fetched = lru.NewCache[common.Hash, *types.Block](MinSkip)
	n.errands = make(chan struct{}, maxErrands)
	n.full = lru.NewCache[common.Hash, []byte](fullWitnesses)
}

// keepTrying returns to the head and the blocks that could not be validated at
// once. When ctx ends, it ends all tasks and waits for them.
func (f *Follower) keepTrying(ctx context.Context) {
	defer func() {
		f.stop()
		f.working.Lock()
		defer f.working.Unlock()
	}()
	timer := time.NewTimer(firstRetry)
	defer timer.Stop()
	for wait := firstRetry; ; {
		select {
		case <-f.wake:
			if wait > firstRetry {
				wait = firstRetry
				timer.Reset(wait)
			}
		case <-timer.C:
			wait = min(2*wait, lastRetry)
			timer.Reset(wait)
			f.retry()
		case <-ctx.Done():
			return
		}
	}
}

// retry starts another attempt at all that is unfinished, unless one is under way.
func (f *Follower) retry() {
	if choice := f.wanted.Load(); choice != nil {
		f.startObeying(choice)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retrying = slices.DeleteFunc(f.retrying, func(hash common.Hash) bool {
		block, waits := f.offered.Peek(hash)
		return !waits || block.NumberU64()+staleDepth < f.Ledger.HeadRef().Number
	})
	for _, hash := range f.retrying {
		f.startReaching(hash)
	}
}

// Validate returns nil if this node has executed a block and found it valid, now
// or before. A *chain.InvalidBlockError names the block or an ancestor, and a
// *chain.BodyError the block. Any other error is no verdict, and the follower
// keeps trying.
func (f *Follower) Validate(ctx context.Context, block *types.Block) error {
	hash := block.Hash()
	if verdict := f.refuse(ctx, block); verdict != nil {
		return verdict
	}
	if f.executed(hash) {
		return nil
	}
	f.offered.Add(hash, block)
	// After an outage, a consensus client sends hundreds of blocks that nobody has
	// a witness for any more. Waiting for each would keep it from the head.
	err := errParentWaits
	if !f.isRetried(block.ParentHash()) {
		err = await(ctx, f.startReaching(hash))
	}
	if err != nil && f.offered.Contains(hash) {
		f.retryLater(block)
	}
	return err
}

var errParentWaits = errors.New("its parent has no verdict yet")

func (f *Follower) isRetried(hash common.Hash) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Contains(f.retrying, hash) && f.offered.Contains(hash) && !f.executed(hash)
}

// retryLater lets a block take its parent's place, as it cannot be reached without it.
func (f *Follower) retryLater(block *types.Block) {
	f.mu.Lock()
	defer f.mu.Unlock()
	others := slices.DeleteFunc(f.retrying, func(hash common.Hash) bool { return hash == block.Hash() || hash == block.ParentHash() })
	f.retrying = append(others[max(0, len(others)+1-retriedBlocks):], block.Hash())
	f.Wake()
}

// start runs a task, unless one of that name is running, and returns its outcome.
func (f *Follower) start(name string, task func(context.Context) error) <-chan singleflight.Result {
	return f.tasks.DoChan(name, func() (any, error) {
		f.working.RLock()
		defer f.working.RUnlock()
		if err := f.ctx.Err(); err != nil {
			return nil, err
		}
		return nil, task(f.ctx)
	})
}

func await(ctx context.Context, outcome <-chan singleflight.Result) error {
	select {
	case result := <-outcome:
		return result.Err
	case <-ctx.Done():
		return ctx.Err()
	}
}
