package replay

import (
	"context"
	"fmt"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/holiman/uint256"
	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/gen"
	"github.com/shallownode/shallownode/internal/report"
	"github.com/shallownode/shallownode/internal/standin"
	"github.com/shallownode/shallownode/internal/trace"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// traceTraits are what a trace's figures do and do not cover.
type traceTraits struct {
	blocks            int
	hasSlots, hasCode bool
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
	if span := r.summary.LastBlock - r.summary.FirstBlock + 1; r.seen > 0 && span > uint64(r.seen) {
		caveats = append(caveats, fmt.Sprintf("The input has %s of the %s blocks in its range. The cache carries on across the gaps.", report.Count(r.seen), report.Count(span)))
	}
	return r.finish(caveats...), nil
}

func (r *Run) onStandIn(ctx context.Context, blocks trace.Blocks, count int) error {
	building := report.NewProgress(r.messages, "building the stand-in state", "blocks", count+1)
	full, err := standin.FromTrace(ctx, r.settings.State, func(yield func(*trace.Block, error) bool) {
		blocks(func(b *trace.Block, err error) bool {
			building.Add(1)
			return yield(b, err)
		})
	})
	building.Close()
	if err != nil {
		return err
	}
	defer r.begin(count)()

	// The stand-in works a block ahead of the validators.
	proven := make(chan *block[traceState], 1)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(proven)
		var height uint64
		for b, err := range blocks {
			if err != nil {
				return err
			}
			height++
			next, err := advance(ctx, full, b, height)
			if err != nil {
				return err
			}
			select {
			case proven <- next:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	v := newValidators[traceState](r)
	group.Go(func() error {
		for b := range proven {
			if _, err := v.process(ctx, b); err != nil {
				return err
			}
		}
		return nil
	})
	if err := group.Wait(); err != nil {
		return err
	}
	r.summary.StandIn, r.summary.StateRoot = &r.settings.State, full.Root()
	v.measureMemory()
	return nil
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

// traceState is a validator's state where there is no chain: just a cache.
type traceState struct{ cache *statecache.Cache }

func (s traceState) Cache() *statecache.Cache { return s.cache }

// application is the work of a trace's block: its reads and writes, without the
// EVM that would have made them.
type application struct {
	*standin.Transition
	number           uint64
	parentRoot, root common.Hash
}

func (a *application) coldParent(settings statecache.Settings, structure persistent.Structure) (traceState, error) {
	cache, err := statecache.New(settings, structure, a.parentRoot)
	return traceState{cache}, err
}

func (a *application) prove(ctx context.Context, parent traceState, src proof.Source) (*proof.Witness, error) {
	recorder := proof.NewRecorder(src)
	batch := parent.cache.Begin(recorder)
	if err := a.apply(ctx, batch); err != nil {
		return nil, a.failure(err)
	}
	if _, err := batch.Root(); err != nil {
		return nil, a.failure(err)
	}
	return recorder.Witness(), nil
}

func (a *application) validate(ctx context.Context, parent traceState, src proof.Source) (next traceState, c counters, err error) {
	start := time.Now()
	batch := parent.cache.Begin(src)
	if err := a.apply(ctx, batch); err != nil {
		return next, c, a.failure(err)
	}
	applied := time.Now()
	root, err := batch.Root()
	if err != nil {
		return next, c, a.failure(err)
	}
	if root != a.root {
		return next, c, a.failure(fmt.Errorf("the validator's state root is %s, and the stand-in's is %s", root, a.root))
	}
	hashed := time.Now()
	accesses, hits := batch.Counts()
	if next.cache, err = batch.Freeze(); err != nil {
		return next, c, a.failure(err)
	}
	c.accesses, c.hits = int64(accesses), int64(hits)
	c.times.Execution, c.times.Root, c.times.Cache = applied.Sub(start), hashed.Sub(applied), time.Since(hashed)
	return next, c, nil
}

func (a *application) failure(err error) error { return fmt.Errorf("block %d: %w", a.number, err) }

func (a *application) apply(ctx context.Context, batch *statecache.Batch) error {
	for _, account := range a.Accounts {
		if err := applyAccount(batch, account); err != nil {
			return err
		}
	}
	for _, hash := range a.Codes {
		if _, err := batch.Code(hash); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func applyAccount(batch *statecache.Batch, a standin.AccountAccess) (err error) {
	if a.Op == trace.Write {
		err = batch.SetAccount(a.Address, a.Nonce, a.Balance, types.EmptyCodeHash)
	} else {
		_, err = batch.Account(a.Address)
	}
	for _, slot := range a.Slots {
		switch {
		case err != nil:
			return err
		case slot.Op == trace.Read:
			_, err = batch.Storage(a.Address, slot.Slot)
		default:
			err = batch.SetStorage(a.Address, slot.Slot, slot.Value)
		}
	}
	if err == nil && a.Op == trace.Delete {
		return batch.DeleteAccount(a.Address)
	}
	return err
}
