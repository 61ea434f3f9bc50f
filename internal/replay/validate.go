package replay

import (
	"context"
	"fmt"
	"maps"
	"runtime"
	"time"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/lab/bench"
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
	prove(ctx context.Context, parent S, src proof.Source) (*proof.Witness, error)
	// validate counts accesses, hits and times.
	validate(ctx context.Context, parent S, src proof.Source) (S, counters, error)
}

// place is where a block stands among the others.
type place struct {
	height       uint64
	hash, parent common.Hash
}

// block is a block with its stateless witness, which serves every cache.
type block[S state] struct {
	place
	work[S]
	number uint64
	keys   []statecache.Key
	full   proof.Source
	shared counters // those that do not depend on the cache
}

// retained holds the states of recent blocks, on any branch, by block hash.
// Unlike a node's tree, it has a root for each gap in the input.
type retained[S any] map[common.Hash]retainedState[S]

type retainedState[S any] struct {
	height uint64
	state  S
}

// add keeps a block's state, and drops those more than depth behind it.
func (r retained[S]) add(p place, state S, depth int) {
	r[p.hash] = retainedState[S]{p.height, state}
	maps.DeleteFunc(r, func(_ common.Hash, old retainedState[S]) bool {
		return old.height < p.height && p.height-old.height > uint64(depth)
	})
}

// maxUnbounded is the number of entries, with their trie paths, at which an
// unbounded cache is given up.
const maxUnbounded = 500_000

// validators are a run's caches at work, one for each lane.
type validators[S state] struct {
	*Run
	states []retained[S]
	last   common.Hash
}

func newValidators[S state](r *Run) *validators[S] {
	v := &validators[S]{Run: r}
	for range r.lanes {
		v.states = append(v.states, retained[S]{})
	}
	return v
}

// process takes a block through every lane, and returns the first one's counters.
func (v *validators[S]) process(ctx context.Context, b *block[S]) (counters, error) {
	perLane := make([]counters, len(v.lanes))
	for i, l := range v.lanes {
		if v.giveUpIfOutgrown(l, maxUnbounded) {
			v.states[i] = nil
		}
		if l.role == outgrown {
			continue
		}
		var err error
		if perLane[i], err = v.processLane(ctx, b, l, v.states[i]); err != nil {
			return counters{}, err
		}
	}
	v.last = b.hash
	return perLane[0], v.record(b.number, perLane)
}

func (v *validators[S]) processLane(ctx context.Context, b *block[S], l *lane, states retained[S]) (c counters, err error) {
	held, ok := states[b.parent]
	parent := held.state
	if !ok {
		if parent, err = b.coldParent(l.settings, v.settings.Structure); err != nil {
			return c, fmt.Errorf("block %d: %w", b.number, err)
		}
	}
	stripped, err := b.prove(ctx, parent, b.full)
	if err != nil {
		return c, err
	}
	next, c, err := validateEncoded(ctx, b.work, parent, stripped.Encode())
	if err != nil {
		return c, err
	}
	states.add(b.place, next, v.settings.Retain)
	c.add(b.shared)
	c.entries = int64(next.Cache().Len())
	if v.settings.Bounds {
		c.missProofBytes = missProofBytes(parent.Cache(), b.keys, b.full, stripped)
	}
	return c, nil
}

// validateEncoded is the validator. All it knows of the state, beyond its
// cache, is the bytes that a peer would send.
func validateEncoded[S state](ctx context.Context, w work[S], parent S, encoded []byte) (next S, c counters, err error) {
	start := time.Now()
	witness, err := proof.DecodeWitness(encoded)
	if err != nil {
		return next, c, err
	}
	src := witness.Index()
	witnessTime := time.Since(start)
	next, c, err = w.validate(ctx, parent, src)
	c.witness, c.witnessTime = sizeOf(witness), witnessTime
	return next, c, err
}

// measureMemory lets go of each lane's caches, and sees how much heap is freed.
// That takes two collections a lane, so seconds for a sweep.
func (v *validators[S]) measureMemory(ctx context.Context) error {
	runtime.GC() // pools take two collections to empty
	before := bench.LiveHeap()
	for i, l := range v.lanes {
		if err := ctx.Err(); err != nil {
			return err
		}
		maps.DeleteFunc(v.states[i], func(hash common.Hash, _ retainedState[S]) bool { return hash != v.last })
		withLast := bench.LiveHeap()
		clear(v.states[i])
		after := bench.LiveHeap()
		l.cacheMemory = max(withLast-after, 0)
		l.memory, before = max(before-after, l.cacheMemory), after
	}
	return ctx.Err()
}
