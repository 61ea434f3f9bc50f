package replay

import (
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// execution is the work of a real block.
type execution struct {
	config *params.ChainConfig
	parent *types.Header
	block  *types.Block
}

func (e execution) coldParent(settings statecache.Settings, structure persistent.Structure) (*chain.State, error) {
	cache, err := statecache.New(settings, structure, e.parent.Root)
	if err != nil {
		return nil, err
	}
	return chain.NewState(e.config, cache, e.parent)
}

func (e execution) prove(ctx context.Context, parent *chain.State, src proof.Source) (*proof.Witness, error) {
	witness, _, err := parent.Prove(ctx, e.block, src)
	return witness, err
}

func (e execution) validate(ctx context.Context, parent *chain.State, src proof.Source) (*chain.State, counters, error) {
	result, err := parent.Validate(ctx, e.block, src)
	if err != nil {
		return nil, counters{}, err
	}
	return result.State, counters{accesses: int64(result.Accesses), hits: int64(result.Hits), times: result.Times}, nil
}

// executor replays real blocks.
type executor struct {
	*validators[*chain.State]
	config    *params.ChainConfig
	stateless retained[*chain.State]
}

func newExecutor(r *Run, config *params.ChainConfig) *executor {
	return &executor{newValidators[*chain.State](r), config, retained[*chain.State]{}}
}

// execute validates a block in every lane, and returns the first one's counters.
func (e *executor) execute(ctx context.Context, step Step) (counters, error) {
	b, w := step.Block, execution{e.config, step.Parent, step.Block}
	stateless := e.stateless[b.ParentHash()].state
	if stateless == nil {
		if e.seen > 0 {
			e.noteGap(b)
		}
		var err error
		if stateless, err = w.coldParent(statecache.Settings{Policy: statecache.LRU}, ""); err != nil {
			return counters{}, fmt.Errorf("block %d: %w", b.Number(), err)
		}
	}
	// Transactions remember their senders, so only the first recovery can be timed.
	start := time.Now()
	chain.RecoverSenders(e.config, b)
	signatures := time.Since(start)

	full, result, err := stateless.Prove(ctx, b, step.Source)
	if err != nil {
		return counters{}, err
	}
	p := place{height: b.NumberU64(), hash: b.Hash(), parent: b.ParentHash()}
	e.stateless.add(p, result.State, e.settings.Retain)
	return e.process(ctx, &block[*chain.State]{
		place: p, work: w, number: b.NumberU64(), keys: result.Keys, full: full.Index(),
		shared: counters{
			blocks: 1, transactions: int64(len(b.Transactions())), blockBytes: int64(b.Size()),
			stateless: sizeOf(full), times: chain.Times{Signatures: signatures},
		},
	})
}

func (e *executor) noteGap(b *types.Block) {
	const maxNoted = 10
	switch e.summary.ColdStarts++; {
	case e.summary.ColdStarts <= maxNoted:
		e.Note(fmt.Sprintf("There is a gap before block %d: its parent's cache is not at hand, so it starts cold.", b.Number()))
	case e.summary.ColdStarts == maxNoted+1:
		e.Note("There are more gaps, and after each the cache starts cold.")
	}
}

// finishAt completes the summary of a replay whose best block is head, which is
// nil if there was none.
func (e *executor) finishAt(ctx context.Context, head *types.Header) (*Summary, error) {
	if head != nil {
		e.summary.HeadHash, e.summary.StateRoot = head.Hash(), head.Root
	}
	if err := e.measureMemory(ctx); err != nil {
		return nil, err
	}
	return e.finish(), nil
}
