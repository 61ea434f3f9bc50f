package build

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/txpool"
	"github.com/ethereum/go-ethereum/core/txpool/txorder"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/internal/node/ledger"
	"github.com/shallownode/shallownode/internal/node/protocol"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

const (
	// maxTransactionBytes leaves room in a block for its header and its lists' heads.
	maxTransactionBytes = params.MaxBlockSize - 64<<10
	// maxLeftOut is how many transactions are left out one by one for want of a
	// sibling, before the block is cut short instead.
	maxLeftOut = 4

	forever time.Duration = -1
)

// Pending is each sender's transactions in order of nonce. A builder uses it up.
type Pending = map[common.Address][]*txpool.LazyTransaction

// Builder makes blocks on a cache. It is safe for concurrent use if its supply is.
//
// A block needs three kinds of state that the cache may lack, and waits
// differently for each:
//
//	                              Rehearse    Build
//	the system calls', coinbase   waits       waits: there is no block without it
//	a transaction's               waits       leaves the transaction out
//	a collapsing branch's sibling waits       waits briefly, then leaves out the cause
//
// So a producer rehearses a little before its slot, and in the slot finds nearly
// everything at hand.
type Builder struct {
	Supply Supply
	// FillTime is how long Build adds transactions, and SiblingTime how long it
	// then waits for the nodes that only the state root needs.
	FillTime, SiblingTime time.Duration
}

// Built is a block that has yet to be validated. Only that gives its cache: the
// build has also read state for transactions that it left out.
type Built struct {
	*types.Block
	// Postponed counts the senders whose next transaction lacked state.
	Postponed int

	rules  *params.ChainConfig
	parent *chain.State
	keys   []statecache.Key
	read   proof.Source
}

// FullWitness returns the block's witness for nodes that cache nothing.
func (b *Built) FullWitness(ctx context.Context) (*protocol.Witness, error) {
	return ledger.FullWitness(ctx, b.rules, b.Block, b.parent.Cache().Source(b.keys, b.read), b.parent.Headers()...)
}

// Build returns a block of the best transactions whose state is at hand. It
// fails if ctx ends before the state comes that even an empty block needs.
func (b *Builder) Build(ctx context.Context, draft Draft, pending Pending) (*Built, error) {
	if err := b.prepare(ctx, draft); err != nil {
		return nil, err
	}
	j := b.newJob(draft)
	postponed := 0
	built, err := j.run(ctx, b.SiblingTime, func(block *execution.Block) {
		filling, cancel := context.WithTimeout(ctx, b.FillTime)
		defer cancel()
		j.fill(filling, block, pending, func(tx *types.Transaction) error {
			err := j.apply(block, tx)
			if IsMissing(err) {
				postponed++
			}
			return err
		})
	})
	// No witness brings a sibling, since it takes the whole block to tell which are
	// needed. Nor does the root tell whose deletion needs it, so that is searched for.
	for leftOut := 1; errors.Is(err, errNoSibling) && len(j.included) > 0; leftOut++ {
		txs := j.included
		culprit := sort.Search(len(txs)-1, func(last int) bool {
			_, err := j.replay(ctx, txs[:last+1])
			return err != nil
		})
		end := culprit + 1
		if leftOut > maxLeftOut {
			end = len(txs)
		}
		postponed++
		built, err = j.replay(ctx, slices.Delete(txs, culprit, end))
	}
	if err != nil {
		return nil, err
	}
	built.Postponed = postponed
	return built, nil
}

// Rehearse runs the block that Build would make if it had all state, and fetches
// what is missing, until ctx ends.
func (b *Builder) Rehearse(ctx context.Context, draft Draft, pending Pending) error {
	if err := b.prepare(ctx, draft); err != nil {
		return err
	}
	j := b.newJob(draft)
	var lacking []*types.Transaction
	_, err := j.run(ctx, forever, func(block *execution.Block) {
		var gas uint64 // that those may use
		j.fill(ctx, block, maps.Clone(pending), func(tx *types.Transaction) error {
			err := j.apply(block, tx)
			if IsMissing(err) {
				// The sender's later transactions get no turn, and may lack state too.
				from, _ := types.Sender(types.LatestSigner(draft.Rules), tx)
				for _, next := range pending[from] {
					if next.Tx.Nonce() < tx.Nonce() || gas+next.Gas > j.header.GasLimit {
						continue
					}
					gas += next.Gas
					if next.Tx == tx || IsMissing(draft.Try(ctx, b.Supply, next.Tx).Err) {
						lacking = append(lacking, next.Tx)
					}
				}
			}
			return err
		})
	})
	if len(lacking) == 0 {
		return err
	}
	// One request brings what these read among themselves. Where the others change
	// their path, the rest comes node by node.
	if err := b.Supply.FetchBlock(ctx, draft, lacking); err != nil && !IsMissing(err) {
		return err
	}
	_, err = j.run(ctx, forever, func(block *execution.Block) {
		j.fill(ctx, block, pending, func(tx *types.Transaction) error {
			return j.fetcher.during(ctx, func() error { return j.apply(block, tx) })
		})
	})
	return err
}

// prepare fetches, in one request, what even an empty block lacks.
func (b *Builder) prepare(ctx context.Context, draft Draft) error {
	missing := draft.TryBlock(ctx, b.Supply, nil).Err
	if !IsMissing(missing) {
		return missing
	}
	if err := b.Supply.FetchBlock(ctx, draft, nil); err != nil {
		return errors.Join(missing, err)
	}
	return nil
}

var errNoSibling = errors.New("the state root needs a node that did not come")

// job is the making of one block, which may take several runs.
type job struct {
	draft   Draft
	header  *types.Header
	fetcher *fetcher
	read    *proof.Recorder // so that nothing once read can go missing again

	included []*types.Transaction // in the last run
	bytes    uint64               // of those
}

func (b *Builder) newJob(draft Draft) *job {
	f := &fetcher{Supply: b.Supply, draft: draft}
	return &job{draft: draft, header: draft.header(), fetcher: f, read: proof.NewRecorder(f)}
}

// run makes a block of the transactions that add applies.
func (j *job) run(ctx context.Context, siblingTime time.Duration, add func(*execution.Block)) (*Built, error) {
	batch, _, ancestors := j.draft.open(j.read)
	j.included, j.bytes = nil, 0
	var block *execution.Block
	err := j.fetcher.during(ctx, func() (err error) {
		block, err = begin(ctx, batch, ancestors, j.header)
		return err
	})
	if err != nil {
		return nil, err
	}
	defer block.Close()
	add(block)
	if err := j.fetcher.during(ctx, func() error { return block.Finish(types.Withdrawals{}, nil) }); err != nil {
		return nil, err
	}

	if len(j.included) > 0 && siblingTime != forever {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, siblingTime)
		defer cancel()
	}
	built := &Built{rules: j.draft.Rules, parent: j.draft.Parent, keys: batch.Keys(), read: j.read}
	err = j.fetcher.during(ctx, func() (err error) {
		built.Block, err = block.Assemble()
		return err
	})
	if IsMissing(err) {
		return nil, errors.Join(errNoSibling, err)
	}
	return built, err
}

// replay makes a block of those of txs that can still run, and waits for no sibling.
func (j *job) replay(ctx context.Context, txs []*types.Transaction) (*Built, error) {
	return j.run(ctx, 0, func(block *execution.Block) {
		for _, tx := range txs {
			_ = j.apply(block, tx)
		}
	})
}

func (j *job) apply(block *execution.Block, tx *types.Transaction) error {
	j.fetcher.tx = tx
	defer func() { j.fetcher.tx = nil }()
	if _, err := block.Apply(tx); err != nil {
		return err
	}
	const listItemHead = 4
	j.included, j.bytes = append(j.included, tx), j.bytes+tx.Size()+listItemHead
	return nil
}

// fill applies transactions by fee and nonce, until the block is full or ctx ends.
func (j *job) fill(ctx context.Context, block *execution.Block, pending Pending, apply func(*types.Transaction) error) {
	order := txorder.NewTransactionsByPriceAndNonce(nil, pending, j.header.BaseFee)
	for !order.Empty() && block.GasLeft() >= params.TxGas && ctx.Err() == nil {
		next, _ := order.Peek()
		if next.Gas > block.GasLeft() || j.bytes+next.Tx.Size() > maxTransactionBytes {
			order.Pop()
		} else if err := apply(next.Tx); err == nil || errors.Is(err, core.ErrNonceTooLow) {
			order.Shift()
		} else {
			order.Pop() // and with it the sender's later ones
		}
	}
}
