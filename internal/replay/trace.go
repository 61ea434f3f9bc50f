package replay

import (
	"context"
	"fmt"

	"github.com/holiman/uint256"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/lab/bench"
	"github.com/shallownode/shallownode/internal/lab/gen"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/statecache"
)

// traceTraits are what a trace's figures do and do not cover.
type traceTraits struct {
	blocks            int
	hasSlots, hasCode bool
	gaps              string // as in trace.Trace
}

// Generated replays a seeded workload that resembles mainnet's.
func (r *Run) Generated(ctx context.Context) (*Summary, error) {
	const preset, counted = "mainnet", 60
	workload, err := gen.Preset(preset)
	if err != nil {
		return nil, err
	}
	workload.Blocks, workload.Seed = r.settings.Warmup+counted, r.settings.State.Seed
	blocks, err := gen.Trace(workload)
	if err != nil {
		return nil, err
	}
	r.summary.Input = InputGenerated
	r.Note(fmt.Sprintf("No input was given, so this is a generated workload (the %s preset, seed %d), not real activity. The path - reads standard input.", preset, workload.Seed))
	return r.trace(ctx, blocks, traceTraits{blocks: workload.Blocks, hasSlots: true})
}

func (r *Run) trace(ctx context.Context, blocks trace.Blocks, traits traceTraits) (*Summary, error) {
	var caveats []string
	if r.settings.HitsOnly {
		if err := r.countHits(ctx, blocks, traits.blocks); err != nil {
			return nil, err
		}
		caveats = append(caveats, "Only hits were counted: no trie was built and no EVM ran.")
	} else {
		if err := r.onStandIn(ctx, blocks, traits.blocks); err != nil {
			return nil, err
		}
		caveats = append(caveats,
			fmt.Sprintf("The state is a stand-in with %s accounts: proofs are valid and full-sized, but values are made up.", report.Count(r.settings.State.Accounts)),
			"No EVM ran and no signature was checked: the times are those of witness, trie and cache alone.")
		if traits.hasCode {
			caveats = append(caveats, "Code is counted for every accessed account that the trace shows code for, whether it ran or not.")
		} else {
			caveats = append(caveats, "Code is not counted, in witnesses or in memory: the trace shows none.")
		}
	}
	if !traits.hasSlots {
		caveats = append(caveats, "The input names no storage slots, so real blocks access more than is counted here.")
	}
	if traits.gaps != "" {
		caveats = append(caveats, traits.gaps)
	}
	return r.finish(caveats...), nil
}

func (r *Run) buildStandIn(ctx context.Context, blocks trace.Blocks, count int) (*standin.State, error) {
	defer limitGrowth(buildingGrowth)()
	// The last step is the hashing.
	progress := report.NewProgress(r.messages, "building the stand-in state", "blocks", count+1)
	defer progress.Close()
	return standin.FromTrace(ctx, r.settings.State, func(yield func(*trace.Block, error) bool) {
		for b, err := range blocks {
			if !yield(b, err) {
				return
			}
			progress.Add(1)
		}
	})
}

func (r *Run) onStandIn(ctx context.Context, blocks trace.Blocks, count int) error {
	full, err := r.buildStandIn(ctx, blocks, count)
	if err != nil {
		return err
	}
	defer limitGrowth(growthBeside(bench.LiveHeap(), len(r.lanes)))()
	defer r.begin(count)()

	// The stand-in works a block ahead of the validators.
	proven := make(chan *block[traceState], 1)
	group, work := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(proven)
		var height uint64
		for b, err := range blocks {
			if err != nil {
				return err
			}
			height++
			next, err := advance(work, full, b, height)
			if err != nil {
				return err
			}
			select {
			case proven <- next:
			case <-work.Done():
				return work.Err()
			}
		}
		return nil
	})
	v := newValidators[traceState](r)
	group.Go(func() error {
		for b := range proven {
			if _, err := v.process(work, b); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	r.summary.StandIn, r.summary.StateRoot = &r.settings.State, full.Root()
	return v.measureMemory(ctx)
}

// advance proves a block from the stand-in, and moves that past it. A trace's
// blocks have no hashes and their numbers have gaps, so heights count them.
func advance(ctx context.Context, full *standin.State, b *trace.Block, height uint64) (*block[traceState], error) {
	transition, err := full.Plan(b)
	if err != nil {
		return nil, err
	}
	w := &application{Transition: transition, number: b.Number, parentRoot: full.Root()}
	stateless, err := w.coldParent(statecache.Settings{Policy: statecache.LRU}, "")
	if err != nil {
		return nil, err
	}
	witness, err := w.prove(ctx, stateless, full)
	if err != nil {
		return nil, err
	}
	full.Apply(transition)
	w.root = full.Root()

	keys := make([]statecache.Key, len(b.Accesses))
	for i, access := range b.Accesses {
		keys[i] = statecache.Key(access.Key)
	}
	return &block[traceState]{
		place: place{height: height, hash: uint256.NewInt(height).Bytes32(), parent: uint256.NewInt(height - 1).Bytes32()},
		work:  w, number: b.Number, keys: keys, full: witness.Index(),
		shared: counters{blocks: 1, transactions: int64(b.Transactions), stateless: sizeOf(witness)},
	}, nil
}
