// Package oracle runs a block on go-ethereum's StateDB and state processor, over
// a cache's batch. The keys that they ask for are a block's accesses by
// definition, so tests hold the validator against it.
package oracle

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/internal/execution"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// Compare runs a block that the validator has accepted, and returns an error if
// receipts, accesses, hits, root or digest differ from the validator's result.
func Compare(ctx context.Context, config *params.ChainConfig, parent *chain.State, block *types.Block, src proof.Source, got *chain.Result) error {
	db := &database{batch: parent.Cache().Begin(src), gaps: new(gaps)}
	statedb, err := state.New(parent.Cache().Root(), db)
	if err != nil {
		return err
	}
	ancestors := execution.NewState(db.batch).Ancestors(config, func(hash common.Hash, number uint64) (*types.Header, error) {
		if depth, known := parent.Header().Number.Uint64()-number, parent.Headers(); depth < uint64(len(known)) {
			return known[depth], nil
		}
		header, err := src.Header(hash)
		return header, db.gaps.note(err)
	})
	// Parallel execution would copy the StateDB, which works only on go-ethereum's own tries.
	want, err := core.NewStateProcessor(ancestors).Process(ctx, block, statedb, nil, nil, vm.Config{DisableParallelExecution: true}, nil, nil)
	if err == nil {
		err = core.NewBlockValidator(config, nil).ValidateState(block, statedb, want, false, nil)
	}
	if db.gaps.first != nil {
		return fmt.Errorf("go-ethereum needs more: %w", db.gaps.first)
	}
	if err != nil {
		return fmt.Errorf("go-ethereum refuses the block: %w", err)
	}
	if !slices.EqualFunc(got.Receipts, want.Receipts, sameReceipt) {
		return fmt.Errorf("block %d: the receipts differ from go-ethereum's", block.Number())
	}
	if _, hits := db.batch.Counts(); hits != got.Hits || !reflect.DeepEqual(set(got.Keys), set(db.batch.Keys())) {
		return fmt.Errorf("block %d: %d hits among %v, and go-ethereum has %d among %v", block.Number(), got.Hits, got.Keys, hits, db.batch.Keys())
	}
	cache, err := db.batch.Freeze()
	if err == nil && cache.Digest() != got.State.Cache().Digest() {
		return fmt.Errorf("block %d: the cache differs from the one that go-ethereum's StateDB leaves", block.Number())
	}
	return err
}

func sameReceipt(a, b *types.Receipt) bool {
	x, y := *a, *b
	x.Logs, y.Logs = nil, nil // no logs may be an empty list, or none
	return reflect.DeepEqual(x, y) && slices.EqualFunc(a.Logs, b.Logs, func(l, m *types.Log) bool { return reflect.DeepEqual(l, m) })
}

func set(keys []statecache.Key) map[statecache.Key]int {
	counts := make(map[statecache.Key]int, len(keys))
	for _, key := range keys {
		counts[key]++
	}
	return counts
}

// gaps remembers the first thing that go-ethereum asked for and did not get.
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
