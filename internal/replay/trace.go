package replay

import (
	"context"
	"fmt"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	"github.com/holiman/uint256"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/formats/trace"
	"github.com/shallownode/shallownode/internal/replay/standin"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/statecache"
)

// traceTraits are what a trace's figures do and do not cover.
type traceTraits struct {
	blocks  int
	hasCode bool
	lacks   []string // as in trace.Trace
}

// Workload is a generated trace, with slots and without code.
type Workload struct {
	Name   string // for people
	Len    int
	Blocks trace.Blocks
}

// Generated replays a workload in place of the input that was not given.
func (r *Run) Generated(ctx context.Context, w Workload) (*Summary, error) {
	r.summary.Input, r.summary.inputs = InputGenerated, "generated: "+w.Name
	r.Note(fmt.Sprintf("No input was given, so this is a generated workload (%s), not real activity. The path - reads standard input.", w.Name))
	return r.trace(ctx, w.Blocks, traceTraits{blocks: w.Len})
}

func (r *Run) trace(ctx context.Context, blocks trace.Blocks, traits traceTraits) (*Summary, error) {
	if err := r.saveTrace(ctx, blocks, traits); err != nil {
		return nil, err
	}
	play := r.onStandIn
	if r.settings.HitsOnly {
		play = r.countHits
	}
	if err := play(ctx, blocks, traits.blocks); err != nil {
		return nil, err
	}
	return r.finish(r.caveatsOf(traits)...), nil
}

func (r *Run) caveatsOf(traits traceTraits) []caveat {
	caveats := []caveat{{"Only hits were counted: no trie was built and no EVM ran.", "hits of a trace, no EVM ran"}}
	if !r.settings.HitsOnly {
		accounts := report.Count(r.settings.State.Accounts)
		code := caveat{"Code is not counted, in witnesses or in memory: the trace shows none.", "code not counted"}
		if traits.hasCode {
			code = caveat{"Code is counted for every accessed account that the trace shows code for, whether it ran or not.", "code counted even if it did not run"}
		}
		caveats = []caveat{
			{"The state is a stand-in with " + accounts + " accounts: proofs are valid and full-sized, but values are made up.", "stand-in state of " + accounts + " accounts"},
			{"No EVM ran and no signature was checked: the times are those of witness, trie and cache alone.", "no EVM ran, no signature checked"},
			code,
		}
	}
	for _, note := range traits.lacks {
		brief, _, _ := strings.Cut(strings.TrimSuffix(note, "."), ". ")
		caveats = append(caveats, caveat{note, brief})
	}
	return caveats
}

func (r *Run) buildStandIn(ctx context.Context, blocks trace.Blocks, count int) (*standin.State, error) {
	// The last step is the hashing.
	progress := report.NewProgress(r.messages, "building the stand-in state", "blocks", count+1)
	defer progress.Close()
	return standin.FromTrace(ctx, r.settings.State, func(yield func(*trace.Block, error) bool) {
		for b, err := range blocks {
			if !yield(b, err) {
				return
			}
			progress.Add(1)
			r.collector.adjust()
		}
	})
}

func (r *Run) onStandIn(ctx context.Context, blocks trace.Blocks, count int) error {
	defer r.collector.restore()
	full, err := r.buildStandIn(ctx, blocks, count)
	if err != nil {
		return err
	}
	keys, accesses := full.Named()
	for _, l := range r.lanes {
		r.giveUpIfOutgrown(l, keys, maxUnbounded)
	}
	r.foresee(load{blocks: count, accesses: accesses / max(count, 1), keys: keys}, machine.LiveHeap())
	defer r.begin(count)()

	// Nothing runs beside the validators, whose time is measured by the clock.
	v := newValidators[traceState](r)
	for b, err := range blocks {
		if err != nil {
			return err
		}
		next, err := advance(full, b, uint64(r.seen+1))
		if err != nil {
			return err
		}
		if _, err := v.process(ctx, next); err != nil {
			return err
		}
	}
	r.summary.StandIn, r.summary.StateRoot = &r.settings.State, full.Root()
	return v.measureMemory(ctx)
}

// advance proves a block from the stand-in, and moves that past it. The block is
// valid until the next call. A trace's blocks have no hashes and their numbers
// have gaps, so heights count them.
func advance(full *standin.State, b *trace.Block, height uint64) (*block[traceState], error) {
	transition, err := full.Plan(b)
	if err != nil {
		return nil, err
	}
	witness := full.Witness(transition)
	w := &application{Transition: transition, full: witness, number: b.Number, parentRoot: full.Root()}
	full.Apply(transition)
	w.root = full.Root()

	keys := make([]statecache.Key, len(b.Accesses))
	for i, access := range b.Accesses {
		keys[i] = statecache.Key(access.Key)
	}
	codes := make(map[common.Address]common.Hash, len(b.Codes))
	for _, code := range b.Codes {
		codes[code.Address] = code.Hash
	}
	return &block[traceState]{
		place: forkchoice.Block{Number: height, Hash: uint256.NewInt(height).Bytes32(), Parent: uint256.NewInt(height - 1).Bytes32()},
		work:  w, number: b.Number, full: witness,
		reads:  breakdown.Reads{Root: w.parentRoot, Keys: keys, Full: &witness.Witness, Codes: codes},
		shared: counters{blocks: 1, transactions: int64(b.Transactions), stateless: sizeOf(&witness.Witness, witness.CompactSize())},
	}, nil
}
