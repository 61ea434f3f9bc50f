package replay

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/forkchoice"
	"github.com/shallownode/shallownode/internal/breakdown"
	"github.com/shallownode/shallownode/internal/report/machine"
	"github.com/shallownode/shallownode/persistent"
	"github.com/shallownode/shallownode/proof"
	"github.com/shallownode/shallownode/statecache"
)

// state is what a validator carries from block to block.
type state interface {
	Cache() *statecache.Cache
}

// work is what a prover and a validator do with one block: execute it, or
// apply a trace's accesses.
type work[S state] interface {
	// coldParent returns the parent's state with an empty cache.
	coldParent(statecache.Settings, persistent.Structure) (S, error)
	// prove strips the block's stateless witness against the parent's cache.
	prove(ctx context.Context, parent S) (*proof.Witness, error)
	// validate counts accesses, hits and times.
	validate(ctx context.Context, parent S, src proof.Source) (S, counters, error)
}

// block is a block with its stateless witness, which serves every cache.
type block[S state] struct {
	place forkchoice.Block
	work[S]
	number uint64
	reads  breakdown.Reads // without what depends on the cache
	full   proof.Source    // of reads.Full
	shared counters        // those that do not depend on the cache
}

// validators are a run's caches at work, one for each lane.
type validators[S state] struct {
	*Run
	states forest[[]S] // of each retained block, by lane
	last   common.Hash
}

func newValidators[S state](r *Run) *validators[S] {
	return &validators[S]{Run: r, states: forest[[]S]{retain: uint64(r.settings.Retain)}}
}

// process takes a block through every lane, and returns the first one's counters.
func (v *validators[S]) process(ctx context.Context, b *block[S]) (counters, error) {
	v.collector.adjust()
	parents, warm := v.states.get(b.place.Parent)
	next, perLane := make([]S, len(v.lanes)), make([]counters, len(v.lanes))
	for turn := range v.lanes {
		// The first to see a block warms the processor's caches for the others,
		// so the lanes take that place in turn.
		i := (turn + v.seen) % len(v.lanes)
		l := v.lanes[i]
		if v.giveUpIfOutgrown(l, l.entries, maxUnbounded) {
			v.drop(i, common.Hash{})
		}
		if l.role == outgrown {
			continue
		}
		var parent S
		var err error
		if warm {
			parent = parents[i]
		} else if parent, err = b.coldParent(l.settings, v.settings.Structure); err != nil {
			return counters{}, fmt.Errorf("block %d: %w", b.number, err)
		}
		if next[i], perLane[i], err = v.processLane(ctx, b, l, parent); err != nil {
			return counters{}, err
		}
	}
	v.states.add(b.place, next)
	v.last = b.place.Hash
	return perLane[0], v.record(b.number, perLane)
}

func (v *validators[S]) processLane(ctx context.Context, b *block[S], l *lane, parent S) (next S, c counters, err error) {
	stripped, err := b.prove(ctx, parent)
	if err != nil {
		return next, c, err
	}
	if next, c, err = validateEncoded(ctx, b.work, parent, stripped.EncodeCompact()); err != nil {
		return next, c, err
	}
	c.add(b.shared)
	c.entries = int64(next.Cache().Len())
	if v.settings.Bounds {
		c.missProofBytes = missProofBytes(parent.Cache(), b.reads.Keys, b.full, stripped)
	}
	if v.settings.Breakdown && l.role == asked && v.counting() {
		reads := b.reads
		reads.Stripped, reads.Cache = stripped.Index(), parent.Cache()
		if err := l.shares.add(reads); err != nil {
			return next, c, fmt.Errorf("block %d: splitting its witness: %w", b.number, err)
		}
	}
	return next, c, nil
}

// validateEncoded is the validator. All it knows of the state, beyond its
// cache, is the bytes that a peer would send.
func validateEncoded[S state](ctx context.Context, w work[S], parent S, encoded []byte) (next S, c counters, err error) {
	start := time.Now()
	witness, src, err := proof.OpenWitness(encoded, math.MaxInt)
	if err != nil {
		return next, c, err
	}
	witnessTime := time.Since(start)
	next, c, err = w.validate(ctx, parent, src)
	c.witness, c.witnessTime = sizeOf(witness, len(encoded)), witnessTime
	return next, c, err
}

// drop lets go of a lane's states, except that of one block.
func (v *validators[S]) drop(lane int, except common.Hash) {
	for block, states := range v.states.all {
		if block.Hash != except {
			clear(states[lane : lane+1])
		}
	}
}

// measureMemory lets go of each lane's caches, and sees how much heap is freed.
// That takes two collections a lane, so seconds for a sweep.
func (v *validators[S]) measureMemory(ctx context.Context) error {
	runtime.GC() // pools take two collections to empty
	before := machine.LiveHeap()
	for i, l := range v.lanes {
		if err := ctx.Err(); err != nil {
			return err
		}
		v.drop(i, v.last)
		withLast := machine.LiveHeap()
		v.drop(i, common.Hash{})
		after := machine.LiveHeap()
		l.cacheMemory = max(withLast-after, 0)
		l.memory, before = max(before-after, l.cacheMemory), after
	}
	runtime.KeepAlive(v.states)
	return ctx.Err()
}
