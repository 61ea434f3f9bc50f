package build

import (
	"context"
	"errors"
	"slices"
	"sort"
	"time"

	"github.com/ethereum/go-ethereum/consensus/misc/eip4844"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/txpool/txorder"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/fetch"
	"github.com/shallownode/shallownode/proof"
)

const (
	// maxTransactionBytes leaves room in a block for its header and its lists' heads.
	maxTransactionBytes = params.MaxBlockSize - 64<<10
	// maxLeftOut is how many transactions are left out one by one for want of a
	// sibling, before the block is cut short instead.
	maxLeftOut = 4
)

var errNoSibling = errors.New("the state root needs a node that did not come")

// job is the making of one block, which may take several runs.
type job struct {
	draft   Draft
	header  *types.Header
	waiting context.Context // for the state that any block needs
	backoff *backoff
	fetcher *fetcher
	read    *proof.Recorder // so that nothing once read can go missing again

	bytes, blobGas uint64 // of the transactions in the last run
}

func (b *Builder) newJob(waiting context.Context, draft Draft) *job {
	f := &fetcher{Supply: b.Supply, draft: draft}
	return &job{draft: draft, header: draft.header(), waiting: waiting, backoff: &b.backoff, fetcher: f, read: proof.NewRecorder(fetch.Metered(b.Supply, f.count))}
}

// run makes a block of the transactions that add applies.
func (j *job) run(ctx context.Context, siblingTime time.Duration, add func(*execution.Block)) (*Built, error) {
	batch, _, ancestors := j.draft.open(j.read, j.fetcher.fetch)
	j.fetcher.included, j.fetcher.spent, j.bytes, j.blobGas = nil, spending{}, 0, 0
	var block *execution.Block
	err := j.fetcher.during(j.waiting, func() (err error) {
		block, err = begin(ctx, batch, ancestors, j.header)
		return err
	})
	if err != nil {
		return nil, err
	}
	defer block.Close()
	add(block)
	if err := j.fetcher.during(j.waiting, func() error { return block.Finish(j.draft.withdrawals(), nil) }); err != nil {
		return nil, err
	}

	waiting := j.waiting
	if len(j.fetcher.included) > 0 && siblingTime != forever {
		var cancel context.CancelFunc
		waiting, cancel = context.WithTimeout(ctx, siblingTime)
		defer cancel()
	}
	built := &Built{rules: j.draft.Rules, parent: j.draft.Parent, keys: batch.Keys(), read: j.read}
	err = j.fetcher.during(waiting, func() (err error) {
		built.Block, err = block.Assemble()
		return err
	})
	if IsMissing(err) {
		return nil, errors.Join(errNoSibling, err)
	}
	return built, err
}

func (j *job) apply(block *execution.Block, tx *types.Transaction) error {
	f, ofBlock := j.fetcher, j.fetcher.spent
	f.spent = spending{tx: tx}
	_, err := block.Apply(tx)
	if f.spent.requests > 0 {
		j.backoff.note(tx)
	}
	if f.spent = ofBlock; err != nil {
		return err
	}
	const listItemHead = 4
	f.included, j.bytes, j.blobGas = append(f.included, tx), j.bytes+tx.Size()+listItemHead, j.blobGas+tx.BlobGas()
	return nil
}

func (j *job) hasRoom(tx *types.Transaction) bool {
	return j.bytes+tx.Size() <= maxTransactionBytes && j.blobGas+tx.BlobGas() <= eip4844.MaxBlobGasPerBlock(j.draft.Rules, j.header.Time)
}

// fill applies transactions by fee and nonce, until the block is full or ctx ends.
// Once a block's worth of heavy ones have lacked state it tries no more of those,
// so that the time is left to the light ones.
func (j *job) fill(ctx context.Context, block *execution.Block, pending Pending, apply func(*types.Transaction) error) {
	order := txorder.NewTransactionsByPriceAndNonce(nil, pending, j.header.BaseFee)
	for wasted := uint64(0); !order.Empty() && block.GasLeft() >= params.TxGas && ctx.Err() == nil; {
		next, _ := order.Peek()
		if next.Gas > block.GasLeft() || !j.hasRoom(next.Tx) || isHeavy(next) && wasted >= j.header.GasLimit {
			order.Pop()
		} else if err := apply(next.Tx); err == nil || errors.Is(err, core.ErrNonceTooLow) {
			order.Shift()
		} else {
			order.Pop() // and with it the sender's later ones
			if isHeavy(next) && IsMissing(err) {
				wasted += next.Gas
			}
		}
	}
}

// leaveOut makes the block of the last run, which failed for want of a sibling, without
// the transactions that need one.
//
// No witness brings a sibling, since it takes the whole block to tell which are needed.
// Nor does the root tell whose deletion needs it, so that is searched for.
func (j *job) leaveOut(ctx context.Context, siblingTime time.Duration, err error, note func(*types.Transaction)) (built *Built, _ error) {
	replay := func(txs []*types.Transaction) (*Built, error) {
		return j.run(ctx, siblingTime, func(block *execution.Block) {
			for _, tx := range txs {
				_ = j.apply(block, tx) // it may have followed one that is left out
			}
		})
	}
	for leftOut := 1; errors.Is(err, errNoSibling) && len(j.fetcher.included) > 0; leftOut++ {
		txs := j.fetcher.included
		culprit := sort.Search(len(txs)-1, func(last int) bool {
			_, err := replay(txs[:last+1])
			return err != nil
		})
		note(txs[culprit])
		end := culprit + 1
		if leftOut > maxLeftOut {
			end = len(txs)
		}
		built, err = replay(slices.Delete(txs, culprit, end))
	}
	return built, err
}

// fetchOtherSiblings ends a rehearsal, and returns the error of its last run. A root stops at
// the first sibling that it lacks. If a provider lacks that too, as a fork's does while it
// searches, the others are fetched so that their transactions need not wait.
func (j *job) fetchOtherSiblings(ctx context.Context, err error) error {
	if errors.Is(err, errNoSibling) && j.fetcher.unanswered == nil {
		_, _ = j.leaveOut(ctx, forever, err, func(*types.Transaction) {})
	}
	return err
}
