package follow

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/lru"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/blockid"
	"github.com/shallownode/shallownode/internal/node/ledger"
)

const (
	// DefaultPatience is how long one request for a block may take, and how long one
	// for a witness may stall.
	DefaultPatience = 30 * time.Second
	// heldBodies is the number of blocks without a verdict that stay in memory.
	// Of others on the way only the header does, and they are fetched again.
	heldBodies = 64
	// queuedEvents lets requests wait out a slow block, also after their callers have left.
	queuedEvents = 64
)

var errStopped = errors.New("the node is stopping")

// Fetcher is where blocks and witnesses are asked for by hash. It is not trusted.
type Fetcher interface {
	// Block returns the block that has a hash.
	Block(ctx context.Context, hash common.Hash) (*types.Block, error)
	// Witness offers a block's witnesses until accept takes one. They may leave
	// out what the parent's cache holds; with a nil parent they are full.
	Witness(ctx context.Context, block *types.Block, parent *Parent, accept Accept) error
}

// Parent is the state on which a block is to be validated, with the origin of its cache.
type Parent struct {
	State  *chain.State
	Origin blockid.Ref
}

// Accept is given a witness. It returns an error to get another.
type Accept = func(ledger.Witness) error

// Real follows a real network, on which others name blocks by their hashes. It is
// safe for concurrent use.
//
// One goroutine, Run, owns its state, and alone moves the head and adds to the
// ledger's tree. The rest send it events: callers add goals, and jobs, which wait
// for the network, bring what they got. After each event Run plans anew. It walks
// from each goal back towards a cache, and the state of that way says what to do.
// So no event needs to know what the last one has changed.
//
//	                the parent is unknown too
//	                     ┌───────┐
//	                     ▼       │       the parent has a cache,
//	a goal is named ─► FETCHING ─┴─────── or a checkpoint ──────► VALIDATING ◄─┐
//	                    │     │                                    │   │  └────┘
//	           too far, │     │ no block                no witness │   │   the next block
//	      or before the │     └───────────► RETRYING ◄─────────────┘   │
//	        node's time │                      │   (goes back when due)│
//	                    ▼     failed thrice,   │                       ▼
//	                SEARCHING ◄── and long ────┘                   a verdict: the goal
//	                    │                                          ends, and if it is
//	                    └─► starts afresh at the oldest block      a head, the head moves
//	                        that has a witness; VALIDATING
//
// A block has one job and one time to retry, however many goals lie behind it.
// So requests to the network grow with the blocks, and not with the callers.
// While a way is VALIDATING, its next few blocks are fetched ahead: see prefetch.
type Real struct {
	*follower
	fetcher  Fetcher
	patience time.Duration

	events   chan func()
	stopped  chan struct{}
	bodies   *lru.Cache[common.Hash, *types.Block]
	progress atomic.Pointer[Progress]
	// unknownFork is when a fork begins that the upstream has and the node lacks, or 0.
	unknownFork atomic.Uint64

	// Only Run touches the rest.
	ctx     context.Context // of Run and its jobs
	jobs    sync.WaitGroup
	nextDue time.Time // of the retries that the last plan waits for; zero if none

	goals   []*goal  // oldest first
	answers []func() // to callers, at the end of the plan
	links   map[common.Hash]*link
	search  search
	mend    task

	prefetches   map[prefetchKey]*prefetch // that no job has taken over
	witnessBytes int                       // of the last block that a job has validated

	side        *ledger.Branch // the one branch apart from the ledger's tree, or nil
	sideSkips   *uint64        // the side's store.Start.SkippedFrom, if a search has started it
	validated   uint64         // the number of the last block validated since a head was set
	rewoundFrom blockid.Ref    // the highest head of which the present one is an ancestor, or zero
	told        Progress       // all but Target, which plan adds
}

// NewReal returns a follower that asks a fetcher, or its peers if that is nil.
// A patience of 0 is DefaultPatience. The ledger's Chooser must be Told, and Run
// must be called.
func NewReal(config Config, fetcher Fetcher, patience time.Duration) *Real {
	f := newFollower(config)
	r := &Real{
		follower: f, fetcher: cmp.Or[Fetcher](fetcher, f.peers), patience: cmp.Or(patience, DefaultPatience),
		events: make(chan func(), queuedEvents), stopped: make(chan struct{}),
		bodies: lru.NewCache[common.Hash, *types.Block](heldBodies),
		links:  make(map[common.Hash]*link), told: Progress{Moved: time.Now()},
		prefetches: make(map[prefetchKey]*prefetch), witnessBytes: aheadBytes, // one at a time, until a size is known
	}
	r.progress.Store(new(r.told))
	return r
}

// Run does the follower's work until ctx ends, and then waits for its jobs.
func (r *Real) Run(ctx context.Context) {
	r.ctx = ctx
	for ctx.Err() == nil {
		r.plan()
		var due <-chan time.Time
		if !r.nextDue.IsZero() {
			due = time.After(time.Until(r.nextDue))
		}
		select {
		case event := <-r.events:
			event()
		case <-due:
		case <-ctx.Done():
		}
	}
	close(r.stopped)
	r.jobs.Wait()
	r.side.Close()
}

// ask has Run handle an event, and waits for what that sends to answer, which has
// room for it. The event is handled even if ctx ends once it is queued.
func (r *Real) ask(ctx context.Context, event func(answer chan<- error)) error {
	answer := make(chan error, 1)
	select {
	case r.events <- func() { event(answer) }:
	case <-ctx.Done():
		return ctx.Err()
	case <-r.stopped:
		return errStopped
	}
	select {
	case err := <-answer:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-r.stopped:
		return errStopped
	}
}

// do is how a job has Run do something. When it returns, Run is done with it.
func (r *Real) do(action func() error) error {
	return r.ask(context.Background(), func(answer chan<- error) { answer <- action() })
}

// Progress is what a follower knows about how current its head is.
type Progress struct {
	// Target is the number of the highest block that it has heard of, and has not given up on.
	Target uint64
	// Named is when a head was last named, or zero. Moved is when the head last
	// moved, or else when the follower was made.
	Named, Moved time.Time
	// Stuck is why the named head has not been reached, once an attempt has failed.
	Stuck error
	// UnknownFork says that a block of an unknown fork has come since the head moved.
	UnknownFork bool
}

// Progress returns the state of things after the last event.
func (r *Real) Progress() Progress { return *r.progress.Load() }

// Syncing reports whether the node is catching up, and to which height.
func (r *Real) Syncing() (height uint64, syncing bool) {
	height = r.Progress().Target
	return height, height > r.Ledger.HeadRef().Number+1
}
