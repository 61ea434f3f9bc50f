package build

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/txpool"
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
	// heavyGas is the gas limit above which a transaction may read megabytes.
	heavyGas = 1_000_000
	// fetchedBytes is how much uncached state a block has read when no further
	// transaction's is fetched for it.
	fetchedBytes = 64 << 20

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
//
// A transaction that lacks state pays nothing, so what it can cost is bounded: in
// one run by maxRequests, over many by backoff, and together with others by fill.
type Builder struct {
	Supply Supply
	// StateTime is how long Build waits for the state that any block needs, FillTime
	// how long it adds transactions, and SiblingTime how long it then waits for the
	// nodes that only the state root needs. None of them interrupts a transaction,
	// or a slow one would void every block.
	StateTime, FillTime, SiblingTime time.Duration

	backoff backoff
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
// fails if the state does not come that even an empty block needs.
func (b *Builder) Build(ctx context.Context, draft Draft, pending Pending) (*Built, error) {
	waiting, cancel := context.WithTimeout(ctx, b.StateTime)
	defer cancel()
	if err := b.prepare(ctx, waiting, draft); err != nil {
		return nil, err
	}
	// What the last rehearsal fetched is still at hand if another has just begun.
	b.backoff.filter(pending, 2)
	j := b.newJob(waiting, draft)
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
	if errors.Is(err, errNoSibling) {
		answered := j.fetcher.spent.requests > 0
		built, err = j.leaveOut(ctx, 0, err, func(culprit *types.Transaction) {
			if postponed++; answered {
				b.backoff.note(culprit)
			}
		})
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
	b.Supply.Age()
	b.backoff.nextRound()
	if err := b.prepare(ctx, ctx, draft); err != nil {
		return err
	}
	b.backoff.filter(pending, 0)
	j := b.newJob(ctx, draft)
	var light, heavy []*types.Transaction // that lack state
	_, err := j.run(ctx, forever, func(block *execution.Block) {
		gas := make(map[bool]uint64) // that the heavy ones may use, and the light
		j.fill(ctx, block, maps.Clone(pending), func(tx *types.Transaction) error {
			err := j.apply(block, tx)
			if IsMissing(err) {
				// The sender's later transactions get no turn, and may lack state too.
				from, _ := types.Sender(types.LatestSigner(draft.Rules), tx)
				for _, next := range pending[from] {
					if next.Tx.Nonce() < tx.Nonce() || gas[isHeavy(next)]+next.Gas > j.header.GasLimit {
						continue
					}
					gas[isHeavy(next)] += next.Gas
					switch lacks := next.Tx == tx || IsMissing(draft.Try(ctx, b.Supply, next.Tx).Err); {
					case lacks && isHeavy(next):
						heavy = append(heavy, next.Tx)
					case lacks:
						light = append(light, next.Tx)
					}
				}
			}
			return err
		})
	})
	if len(light)+len(heavy) == 0 {
		return j.fetchOtherSiblings(ctx, err)
	}
	// One request for each kind brings what these read among themselves, so a heavy one
	// cannot spoil the answer for the light. The rest is fetched as it is missed.
	for _, txs := range [][]*types.Transaction{light, heavy} {
		if len(txs) == 0 {
			continue
		}
		err := b.Supply.FetchBlock(ctx, draft, txs)
		answered := err == nil || IsMissing(err)
		if answered || txs[0].Gas() > heavyGas && (errors.Is(err, protocol.ErrTimeout) || ctx.Err() != nil) {
			b.backoff.note(txs...)
		}
		if !answered {
			return err
		}
	}
	j = b.newJob(ctx, draft)
	_, err = j.run(ctx, forever, func(block *execution.Block) {
		j.fill(ctx, block, pending, func(tx *types.Transaction) error {
			if j.fetcher.bytes > fetchedBytes {
				return j.apply(block, tx)
			}
			return j.fetcher.during(ctx, func() error { return j.apply(block, tx) })
		})
	})
	return j.fetchOtherSiblings(ctx, err)
}

func isHeavy(tx *txpool.LazyTransaction) bool { return tx.Gas > heavyGas }

// prepare fetches, in one request, what even an empty block lacks.
func (b *Builder) prepare(ctx, waiting context.Context, draft Draft) error {
	missing := draft.TryBlock(ctx, b.Supply, nil).Err
	if !IsMissing(missing) {
		return missing
	}
	if err := b.Supply.FetchBlock(waiting, draft, nil); err != nil {
		return errors.Join(missing, err)
	}
	return nil
}
