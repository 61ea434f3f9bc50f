package rpcapi

import (
	"context"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/shallownode/shallownode/internal/node/gcpace"
)

const (
	// maxRequestMemory is what one message may hold, and all large ones together.
	maxRequestMemory = 320 << 20
	// The size of the small pool, and of the medium one.
	lesserPoolBytes = 48 << 20
	smallShare      = 512 << 10
	mediumShare     = 4 << 20
	// claimStep is the unit in which memory is taken from a pool.
	claimStep = 16 << 10
	// Claims that wait for the large pool hold at most maxQueuedBytes, which leaves a
	// third of each other pool to requests that need no more.
	maxQueuedBytes = 32 << 20
	// maxAsking keys are asked of peers at a time, which is half of what one takes from
	// a node. The rest is left to validation.
	maxAsking = 32
	// maxGarbage is the collector's room while heavy requests run. Quick ones, which should
	// seldom wait for a collection, allow twice as much.
	maxGarbage = 192 << 20

	turnLength = 10 * time.Millisecond
)

var (
	errTooMuchMemory = coded(codeLimitExceeded, "the request needs more than %d MiB of memory", maxRequestMemory>>20)
	errBusy          = coded(codeBusy, "the node is busy: other requests hold the %d MiB of memory that large requests share", maxRequestMemory>>20)
)

// A budget is the memory and the processors that a node spends on requests.
//
// Memory is in three pools. A [claim] takes from the first in which its share has
// room, so that large requests cannot use up what small ones need:
//
//	pool     size      a claim's share
//	small    48 MiB    512 KiB
//	medium   48 MiB    4 MiB
//	large    320 MiB   all of it
//
// Only one claim at a time may grow in the large pool. The others there are answers
// on their way out, so that one can always finish, and the rest wait for it.
//
// Processors are taken in turns, in two lanes. A request begins in the quick lane.
// If it outlasts a turn it moves to the heavy lane, where it queues again after each.
type budget struct {
	pools           [3]pool
	growing, queued *semaphore.Weighted
	quick, heavy    *semaphore.Weighted
	asking          *semaphore.Weighted
}

const small, medium, large = 0, 1, 2

type pool struct {
	*semaphore.Weighted
	share int
}

// newLane has a third of the processors, so both lanes leave a third for validation.
func newLane() *semaphore.Weighted {
	return semaphore.NewWeighted(int64(max(1, runtime.GOMAXPROCS(0)/3)))
}

func newBudget() *budget {
	return &budget{
		pools: [...]pool{
			small:  {semaphore.NewWeighted(lesserPoolBytes), smallShare},
			medium: {semaphore.NewWeighted(lesserPoolBytes), mediumShare},
			large:  {semaphore.NewWeighted(maxRequestMemory), maxRequestMemory},
		},
		growing: semaphore.NewWeighted(1), queued: semaphore.NewWeighted(maxQueuedBytes),
		quick: newLane(), heavy: newLane(), asking: semaphore.NewWeighted(maxAsking),
	}
}

// privileged returns a budget whose ordinary requests wait for none of b's. Large
// and heavy ones share b's limits.
func (b budget) privileged() *budget {
	b.pools[small], b.quick = pool{semaphore.NewWeighted(4 * mediumShare), 2 * mediumShare}, newLane()
	return &b
}

// A claim is what one message holds of a budget, from its first byte until its
// answer is sent. It is not safe for concurrent use.
type claim struct {
	*budget
	size  int    // bytes in use
	held  [3]int // of each pool; together at least size
	grows bool   // it is the one that may take from the large pool

	isHeavy bool
	began   time.Time // of the turn
	endTurn func()    // nil between turns

	deadline time.Time // of all the message's methods; zero if there is none
}

func (c *claim) spare() int { return c.held[small] + c.held[medium] + c.held[large] - c.size }

func inSteps(bytes int) int { return (bytes + claimStep - 1) / claimStep * claimStep }

// tryGrow adds bytes if that takes no waiting.
func (c *claim) tryGrow(bytes int) bool {
	if c.size+bytes > maxRequestMemory {
		return false
	}
	for i := 0; c.spare() < bytes; i++ {
		if i == large && !c.grows {
			c.grows = c.growing.TryAcquire(1)
		}
		if i > large || i == large && !c.grows {
			return false
		}
		if more := inSteps(bytes - c.spare()); c.held[i]+more <= c.pools[i].share && c.pools[i].TryAcquire(int64(more)) {
			c.held[i] += more
		}
	}
	c.size += bytes
	return true
}

// grow adds bytes. If it has to wait for them, it ends the turn. It returns errBusy
// if ctx ends meanwhile, or if the claim holds too much to join the queue.
func (c *claim) grow(ctx context.Context, bytes int) error {
	if c.size+bytes > maxRequestMemory {
		return errTooMuchMemory
	}
	for !c.tryGrow(bytes) {
		c.pause()
		if !c.await(ctx, bytes) {
			return errBusy
		}
	}
	return nil
}

// await waits until it is worth trying again to grow, and reports whether it is.
func (c *claim) await(ctx context.Context, bytes int) bool {
	switch {
	case c.size+bytes <= mediumShare && c.size <= smallShare/2:
		// One that holds so little can wait outside the queue, for any pool.
		c.stopGrowing()
		return nap(ctx) == nil
	case c.grows:
		more := inSteps(bytes - c.spare())
		if c.pools[large].Acquire(ctx, int64(more)) != nil {
			return false
		}
		c.held[large] += more
		return true
	case c.queued.TryAcquire(int64(c.size)):
		defer c.queued.Release(int64(c.size))
		return c.awaitGrowing(ctx)
	}
	return false
}

// awaitGrowing reports whether the claim has become the one that grows.
func (c *claim) awaitGrowing(ctx context.Context) bool {
	c.pause()
	c.grows = c.grows || c.growing.Acquire(ctx, 1) == nil
	return c.grows
}

// nap waits a little, for what has no queue.
func nap(ctx context.Context) error {
	select {
	case <-time.After(50 * time.Millisecond):
	case <-ctx.Done():
	}
	return ctx.Err()
}

// shrink gives bytes back, to the large pool first.
func (c *claim) shrink(bytes int) {
	c.size -= bytes
	for i := large; i >= small; i-- {
		if less := min(c.held[i], c.spare()/claimStep*claimStep); less > 0 {
			c.held[i] -= less
			c.pools[i].Release(int64(less))
		}
	}
	if c.held[large] == 0 {
		c.stopGrowing()
	}
}

func (c *claim) stopGrowing() {
	if c.grows {
		c.grows = false
		c.growing.Release(1)
	}
}

// work returns once the claim has a turn that is not over.
func (c *claim) work(ctx context.Context) error {
	if c.endTurn != nil {
		if time.Since(c.began) < turnLength {
			return nil
		}
		c.pause()
		c.isHeavy = true
	}
	lane, garbage := c.quick, uint64(2*maxGarbage)
	if c.isHeavy {
		lane, garbage = c.heavy, maxGarbage
	}
	if lane.Acquire(ctx, 1) != nil {
		return context.Cause(ctx)
	}
	gcpace.Limit(garbage)
	release := sync.OnceFunc(func() { lane.Release(1) })
	c.began, c.endTurn = time.Now(), release
	if !c.isHeavy {
		// A method that waits for the disk or for a lock does not hold up the lane.
		timer := time.AfterFunc(turnLength, release)
		c.endTurn = func() { timer.Stop(); release() }
	}
	return nil
}

// pause ends the turn, before a wait for a peer.
func (c *claim) pause() {
	if c.endTurn != nil {
		c.endTurn()
		c.endTurn = nil
	}
}

// rest gives up all that another request could be waiting for, but for the
// memory. It comes before a wait for a client, a block or another request.
func (c *claim) rest() {
	c.pause()
	c.stopGrowing()
}

func (c *claim) release() {
	c.rest()
	c.shrink(c.size)
}

type claimKey struct{}

// rest is [claim.rest] for the message that a method belongs to.
func rest(ctx context.Context) {
	if c, found := ctx.Value(claimKey{}).(*claim); found {
		c.rest()
	}
}
