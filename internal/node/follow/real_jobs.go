package follow

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/stall"
	"github.com/shallownode/shallownode/proof"
)

const (
	firstRetry = 250 * time.Millisecond
	lastRetry  = 4 * time.Second

	// tryWithoutAfter is how long a witness may take before the block is tried with
	// none. Nobody makes a witness for a block that they refuse, but many a rule can
	// be seen to be broken without one.
	tryWithoutAfter = 300 * time.Millisecond
)

// task is work that is tried until it succeeds. Each try is a job: a goroutine
// that may wait for the network, and touches Run's state only through do.
type task struct {
	cancel   context.CancelFunc // of the job, or nil if none is running
	failures int                // in a row
	err      error              // of the last job
	due      time.Time          // of the next
}

func (t *task) running() bool { return t.cancel != nil }

func (t *task) succeeded() { t.failures, t.err, t.due = 0, nil, time.Time{} }

func (t *task) failed(err error) {
	t.due = time.Now().Add(min(firstRetry<<min(t.failures, 8), lastRetry))
	t.failures, t.err = t.failures+1, fmt.Errorf("%w", err) // an error of its own, which is no earlier job's
}

// abandon forgets the task's failures, and ends its job.
func (t *task) abandon() {
	if t.succeeded(); t.running() {
		t.cancel()
	}
}

// hurry brings the next job forward, because someone has asked.
func (t *task) hurry() {
	if soon := time.Now().Add(firstRetry); t.due.After(soon) {
		t.due = soon
	}
}

// waits reports whether a task's next job is not due yet, and has Run wake up when it is.
func (r *Real) waits(t *task) bool {
	if t.running() || !t.due.After(time.Now()) {
		return false
	}
	if r.nextDue.IsZero() || t.due.Before(r.nextDue) {
		r.nextDue = t.due
	}
	return true
}

// start runs a task's job, if it is due. Run calls ended with the outcome, unless
// the job was cancelled, and the task takes note of what that returns.
func (r *Real) start(t *task, job func(context.Context) error, ended func(error) error) {
	if t.running() || r.waits(t) {
		return
	}
	ctx, cancel := context.WithCancel(r.ctx)
	t.cancel = cancel
	r.jobs.Go(func() {
		defer cancel()
		err := job(ctx)
		_ = r.do(func() error { // fails only when Run has returned
			if t.cancel = nil; ctx.Err() != nil {
				t.succeeded()
			} else if err := ended(err); err != nil {
				t.failed(err)
			} else {
				t.succeeded()
			}
			return nil
		})
	})
}

// startFetching gets a link its header.
func (r *Real) startFetching(l *link) {
	var block *types.Block
	r.start(&l.task, func(ctx context.Context) (err error) {
		block, err = r.block(ctx, l.hash)
		return err
	}, func(err error) error {
		if err == nil {
			l.header = block.Header()
		}
		if l.header != nil { // a consensus client may have sent it meanwhile
			return nil
		}
		return err
	})
}

// block is for jobs. It returns a block from memory, the store or the fetcher.
func (r *Real) block(ctx context.Context, hash common.Hash) (*types.Block, error) {
	if block, held := r.bodies.Get(hash); held {
		return block, nil
	}
	if ref, stored := r.Store.Find(hash); stored {
		if block := r.Store.Block(ref); block != nil {
			return block, nil
		}
	}
	ctx, cancel := context.WithTimeout(ctx, r.patience)
	defer cancel()
	block, err := r.fetcher.Block(ctx, hash)
	if err != nil {
		return nil, fmt.Errorf("block %s: %w", hash.TerminalString(), err)
	}
	if sent, held := r.bodies.Get(hash); held { // a payload has come meanwhile, which has its access list
		return sent, nil
	}
	r.bodies.Add(hash, block)
	return block, nil
}

// startValidating gets a verdict on a link whose parent has a cache.
func (r *Real) startValidating(l *link, parent *Parent) {
	if l.running() || r.waits(&l.task) {
		return
	}
	early := r.takePrefetch(prefetchKey{l.hash, parent.Origin})
	r.start(&l.task, func(ctx context.Context) error {
		context.AfterFunc(ctx, early.cancel) // ctx ends with the job
		<-early.hasBlock
		block, err := r.block(ctx, l.hash)
		if err != nil {
			return err
		}
		t := &trial{block: &ledger.Block{Block: block}}
		t.load = func(block *ledger.Block) error {
			return r.do(func() error {
				err := r.importBlock(block)
				if err == nil {
					r.witnessBytes = t.witnessBytes
				}
				return err
			})
		}
		if l.stored {
			if witness, err := r.Ledger.StoredWitness(t.block.Ref()); err == nil && t.accept(ledger.Indexed(witness)) == nil {
				return t.result(nil)
			}
		}
		return r.try(ctx, parent, early, t)
	}, func(err error) error {
		switch {
		case isInvalid(err), errors.Is(err, chain.ErrNoParent):
			return nil // the next walk finds the verdict, or another footing
		case hasWrongBody(err):
			r.bodies.Remove(l.hash)
			if i := slices.IndexFunc(r.goals, func(g *goal) bool { return g.purpose == forVerdict && g.Head == l.hash }); i >= 0 {
				r.end(r.goals[i], err)
			}
			return errors.New(err.Error()) // it is no verdict on other blocks
		}
		return err
	})
}

// try gives a trial the prefetch's witness, then the fetcher's, and none at all.
func (r *Real) try(ctx context.Context, parent *Parent, early *prefetch, t *trial) error {
	block := t.block.Block
	asking, stopAsking := context.WithCancel(ctx)
	defer stopAsking()
	var beside sync.WaitGroup
	beside.Go(func() {
		chain.RecoverSenders(r.Rules, block) // while the witness is on its way
		pause(asking, tryWithoutAfter)
		if t.accept(ledger.Indexed(new(proof.Witness))) == nil {
			stopAsking()
		}
	})
	err := early.offer(asking, t.accept)
	if err != nil && asking.Err() == nil {
		timed, cancel := stall.WithTimeout(asking, r.patience)
		defer cancel()
		err = r.fetcher.Witness(timed, block, parent, t.accept)
	}
	stopAsking()
	beside.Wait()
	return t.result(err)
}

// importBlock validates a block on whichever branch has its parent's cache now.
func (r *Real) importBlock(block *ledger.Block) error {
	branch, _ := r.branchWith(block.ParentHash())
	return r.importOn(branch, block)
}

func (r *Real) importOn(branch *ledger.Branch, block *ledger.Block) error {
	err := r.Ledger.Import(r.ctx, branch, block)
	if isInvalid(err) {
		r.Log.Warn("Invalid block", "err", err)
	}
	if err == nil || isInvalid(err) {
		r.bodies.Remove(block.Hash())
	}
	if err == nil {
		r.validated = block.NumberU64()
		r.search.giveWayTo(block.Hash())
	}
	return err
}
