package replay

import (
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/params"

	"github.com/shallownode/shallownode/chain"
	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// execution is the work of a real block.
type execution struct {
	config *params.ChainConfig
	parent *types.Header
	block  *types.Block
	full   proof.Source // the stateless witness
}

func (e execution) coldParent(settings statecache.Settings, structure persistent.Structure) (*chain.State, error) {
	cache, err := statecache.New(settings, structure, e.parent.Root)
	if err != nil {
		return nil, err
	}
	return chain.NewState(e.config, cache, e.parent)
}

func (e execution) prove(ctx context.Context, parent *chain.State) (*proof.Witness, error) {
	witness, _, err := parent.Prove(ctx, e.block, e.full)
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
	stateless forest[*chain.State]
	saving    forest[*chain.State] // see saveAccesses
	blocks    int                  // in all; 0 if that is not known
}

func newExecutor(r *Run, config *params.ChainConfig, blocks int) *executor {
	empty := forest[*chain.State]{retain: uint64(r.settings.Retain)}
	return &executor{newValidators[*chain.State](r), config, empty, empty, blocks}
}

// execute validates a block in every lane, and returns the first one's counters.
func (e *executor) execute(ctx context.Context, step Step) (counters, error) {
	b, err := e.prepare(ctx, step)
	if err != nil {
		return counters{}, err
	}
	return e.process(ctx, b)
}

// prepare proves a block with no cache. That gives the lanes their stateless witness, and
// the access list that a node would be sent with the block.
func (e *executor) prepare(ctx context.Context, step Step) (*block[*chain.State], error) {
	b, w := step.Block, execution{config: e.config, parent: step.Parent, block: step.Block}
	stateless, ok := e.stateless.get(b.ParentHash())
	if !ok {
		if e.seen > 0 {
			e.noteGap(b)
		}
		var err error
		if stateless, err = w.coldParent(statecache.Stateless(), ""); err != nil {
			return nil, fmt.Errorf("block %d: %w", b.Number(), err)
		}
	}
	// Transactions remember their senders, so only the first recovery can be timed.
	start := time.Now()
	chain.RecoverSenders(e.config, b)
	signatures := time.Since(start)

	full, result, err := stateless.Prove(ctx, b, step.Source)
	if err != nil {
		return nil, err
	}
	if e.seen == 0 && e.blocks > 0 {
		// The first block stands for all. About half of a block's keys and code are new.
		accesses := len(result.Keys)
		in := load{blocks: e.blocks, accesses: accesses, keys: (e.blocks + 1) * accesses / 2, code: (e.blocks + 1) * full.CodeBytes() / 2}
		e.foresee(in, machine.LiveHeap())
	}
	p := forkchoice.Block{Number: b.NumberU64(), Hash: b.Hash(), Parent: b.ParentHash()}
	e.stateless.add(p, result.State)
	w.block, w.full = b.WithAccessListUnsafe(result.AccessList), full.Index()
	e.summary.gasLimit = b.GasLimit()
	if err := e.saveAccesses(ctx, p, w); err != nil {
		return nil, err
	}
	return &block[*chain.State]{
		place: p, work: w, number: b.NumberU64(), full: w.full,
		reads: breakdown.Reads{Root: step.Parent.Root, Keys: result.Keys, Full: full},
		shared: counters{
			blocks: 1, transactions: int64(len(b.Transactions())), blockBytes: int64(b.Size()),
			stateless: sizeOf(full, len(full.EncodeCompact())), times: chain.Times{Signatures: signatures},
		},
	}, nil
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
