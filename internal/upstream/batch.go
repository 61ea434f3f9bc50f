package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/rpc"
)

const (
	// maxRequests batches are under way at a time, of up to maxBatch calls each.
	// A node works through a batch in turn, so a wave is spread over all requests.
	maxRequests = 8
	maxBatch    = 64
	// gatherTime lets the calls of a wave, each on its own goroutine, reach the queue.
	gatherTime = time.Millisecond

	// After a rate limit, calls are spaced by firstGap, and after each further one by
	// twice as much. A batch then holds the calls of batchTime at most.
	firstGap  = 5 * time.Millisecond
	batchTime = 250 * time.Millisecond

	// How long it takes until a halving is undone.
	rateRelief  = time.Minute
	batchRelief = 10 * time.Minute
)

var saysBatchLimit = regexp.MustCompile(`(?i)batch|response.{0,20}too (large|big)`)

// queue gathers an upstream's small calls into batches. It has no goroutine: a
// caller who gets a turn sends its own call, and takes a share of the others along.
//
// Endpoints do not publish their limits, so the queue learns them. It halves the
// size of batches when one is refused, and the rate of calls when that is.
type queue struct {
	turns chan struct{} // one for each request that is under way

	mu         sync.Mutex
	waiting    []*queued
	gathering  int       // callers who have a turn, and have yet to take their share
	next       time.Time // from when the rate allows the next batch
	size, rate halvings
}

// queued is a call. Whoever takes it from the queue closes taken, and then done.
type queued struct {
	rpc.BatchElem
	result      json.RawMessage
	again       bool // it has no outcome of its own, and must queue once more
	taken, done chan struct{}
}

// halvings counts how often a limit was halved.
type halvings struct {
	count int
	last  time.Time
}

func (h *halvings) left(relief time.Duration) int {
	return max(h.count-int(time.Since(h.last)/relief), 0)
}

// add halves once for all the requests that were under way together.
func (h *halvings) add(sent time.Time, relief time.Duration) {
	const most = 9 // a call a second
	if !sent.Before(h.last) {
		h.count, h.last = min(h.left(relief)+1, most), time.Now()
	}
}

// batched is call for a method of which many calls come together.
func (c caller) batched(ctx context.Context, method string, params ...any) (json.RawMessage, error) {
	for {
		own := &queued{BatchElem: rpc.BatchElem{Method: method, Args: params}, taken: make(chan struct{}), done: make(chan struct{})}
		own.Result = &own.result
		c.queue.add(own)
		select {
		case c.queue.turns <- struct{}{}:
			c.takeTurn(ctx, own)
			<-c.queue.turns
		case <-own.taken:
		case <-ctx.Done():
		}
		select {
		case <-own.done:
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			c.queue.remove(own, 0)
			return nil, c.classify(method, context.Cause(ctx), 0)
		}
		if !own.again {
			return own.result, own.Error
		}
	}
}

// takeTurn sends a batch, unless another caller has taken the call already.
func (c caller) takeTurn(ctx context.Context, own *queued) {
	if !c.queue.remove(own, 1) {
		return
	}
	_ = sleep(ctx, gatherTime) // the next one tells
	batch, wait := c.queue.share(own)
	formed := time.Now()
	if sleep(ctx, wait) == nil {
		c.send(ctx, batch, formed)
	}
	for _, call := range batch {
		call.again = call.again || ctx.Err() != nil
		close(call.done)
	}
}

// send gives each call of a batch its outcome.
func (c caller) send(ctx context.Context, batch []*queued, formed time.Time) {
	var whole error // of the request
	if own := batch[0]; len(batch) == 1 {
		own.result, own.Error = c.call(ctx, own.Method, own.Args...)
	} else {
		whole = c.callAll(ctx, batch)
	}
	if ctx.Err() != nil {
		return
	}
	for _, call := range batch {
		f, failed := errors.AsType[*failure](call.Error)
		switch {
		case !failed:
		case len(batch) > 1 && (f.batchLimit || whole != nil && f.kind == final):
			call.again = true
			c.queue.halve(&c.queue.size, formed, batchRelief)
		case f.kind == rateLimited:
			c.queue.halve(&c.queue.rate, formed, rateRelief)
			c.queue.fail(f)
		case f.kind == passing && f.reply == nil:
			c.queue.fail(f)
		}
	}
}

// callAll is call for a batch. It returns the error of the request as a whole.
func (c caller) callAll(ctx context.Context, batch []*queued) error {
	var retryAfter time.Duration
	ctx, cancel := context.WithTimeout(withRetryAfter(ctx, &retryAfter), c.timeout)
	defer cancel()
	calls := make([]rpc.BatchElem, len(batch))
	for i, call := range batch {
		calls[i] = call.BatchElem
	}
	c.calls.Add(uint64(len(calls)))
	whole := c.rpc.BatchCallContext(ctx, calls)
	for i, call := range batch {
		if whole != nil {
			calls[i].Error = whole
		}
		call.Error = c.outcome(call.Method, call.result, calls[i].Error, retryAfter)
	}
	return whole
}

func (q *queue) add(call *queued) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, call)
}

// remove reports whether a call was waiting, and if so counts its caller as gathering or not.
func (q *queue) remove(call *queued, gathering int) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	i := slices.Index(q.waiting, call)
	if i >= 0 {
		q.waiting, q.gathering = slices.Delete(q.waiting, i, i+1), q.gathering+gathering
	}
	return i >= 0
}

// share returns a gathering caller's batch, and how long that must wait for the rate.
func (q *queue) share(own *queued) (batch []*queued, wait time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	size, gap := maxBatch>>q.size.left(batchRelief), time.Duration(0)
	if halved := q.rate.left(rateRelief); halved > 0 {
		gap = firstGap << (halved - 1)
		size = min(size, int(batchTime/gap))
	}
	others := min(len(q.waiting)/q.gathering, max(size-1, 0))
	batch = append([]*queued{own}, q.take(others)...)
	q.gathering--
	wait = max(time.Until(q.next), 0)
	q.next = time.Now().Add(wait + gap*time.Duration(len(batch)))
	return batch, wait
}

// take needs q.mu.
func (q *queue) take(count int) (calls []*queued) {
	calls, q.waiting = q.waiting[:count], q.waiting[count:]
	for _, call := range calls {
		close(call.taken)
	}
	return calls
}

func (q *queue) halve(limit *halvings, sent time.Time, relief time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	limit.add(sent, relief)
}

// fail sends the waiting calls away, to pause or to ask another upstream.
func (q *queue) fail(f *failure) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, call := range q.take(len(q.waiting)) {
		call.Error = f
		close(call.done)
	}
}
