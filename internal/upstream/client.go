// Package upstream is the client of a user's full nodes or hosted endpoints. It gets
// blocks, witnesses, proofs and code from them, and passes transactions on. A Beacon
// asks beacon nodes in the same way.
//
// What can be checked against a hash is checked here: headers, bodies, access lists and code.
// Only the caller can judge a witness or a proof, so those methods take a
// function that accepts or refuses each answer.
package upstream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// timing is how patient a Client is.
type timing struct {
	call, witness        time.Duration // for one try; for a witness, for each stall.Step of it
	firstPause, maxPause time.Duration // between tries
	poll                 time.Duration // between looks for a new block
	importing            time.Duration // for a block that an upstream lacks so far
	list                 time.Duration // for an access list, once its block is here
	rateLimit            time.Duration // for a rate limit to end
	stuck                time.Duration // for an upstream's head to move
	demotion             time.Duration // how long an upstream that failed is asked last

	// tries is for a passing failure. A node that has answered before and now does not
	// is probably restarting, and gets triesInOutage.
	tries, triesInOutage int
}

var defaultTiming = timing{
	call: 15 * time.Second, witness: 2 * time.Minute,
	firstPause: 250 * time.Millisecond, maxPause: 15 * time.Second,
	poll: 500 * time.Millisecond, importing: 3 * time.Second, list: 2 * time.Second, rateLimit: 5 * time.Minute,
	stuck: 30 * time.Second, demotion: time.Minute, tries: 5, triesInOutage: 10,
}

// While another upstream has not been asked yet, a try gets only this part
// of its time, so that one that hangs does not hold up the rest.
const hurry = 5

// Client asks one upstream, or several that stand in for each other. It is safe
// for concurrent use. Nothing that it logs or returns shows more of a URL than
// scheme and host, because the rest may hold an API key.
//
// A request goes to the upstreams in the order given, except that one which
// failed lately comes last. After a failure the next is asked at once, and the
// one that failed is asked again according to the failure's kind:
//
//	kind         such as                          asked again
//	passing      no connection, HTTP 502          after longer and longer pauses, 5 or 10 times
//	rateLimited  HTTP 429, error -32005           when it says, for up to 5 minutes
//	notYet       a block that it does not have    often, for 3 seconds
//	final        HTTP 401, error 4444, a lie      not in this request
//
// The request fails when no upstream is left, or when its context ends. Requests
// for proofs and code that come together go in batches: see queue.
type Client struct {
	endpoints []*endpoint
	timing    timing
	chainID   uint64 // 0 if any will do
	guessing  bool
}

// New returns a client for HTTP or HTTPS URLs, best first. It does not connect yet.
func New(urls ...string) (*Client, error) {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = 2 * maxRequests
	return NewVia(transport, urls...)
}

// NewVia is New on a given transport, which needs no sockets. Close closes the
// transport's idle connections, if it has any.
func NewVia(transport http.RoundTripper, urls ...string) (*Client, error) {
	if len(urls) == 0 {
		return nil, errBadURL
	}
	c := &Client{timing: defaultTiming}
	for _, url := range urls {
		e, err := newEndpoint(transport, url)
		if err != nil {
			c.Close()
			return nil, err
		}
		c.endpoints = append(c.endpoints, e)
	}
	return c, nil
}

// ForFork is New for the upstream of a fork. It tries only three times, since
// someone waits for each answer or will ask again. It hides the host's name too, since
// its errors reach other nodes' clients, and logs that lie in the fork's data directory.
func ForFork(urls ...string) (*Client, error) {
	c, err := New(urls...)
	if err != nil {
		return nil, err
	}
	c.timing.tries, c.timing.triesInOutage, c.timing.importing = 3, 3, time.Second
	for _, e := range c.endpoints {
		e.origin, e.secrets = "the upstream", secretsOf(e.url, e.url.Host, e.url.Hostname())
	}
	return c, nil
}

// RequireChain makes the client ask each upstream for its chain ID before
// anything else, and fail with ErrWrongChain on those of another chain. It must
// be called before the first request.
func (c *Client) RequireChain(id uint64) { c.chainID = id }

// Guessing returns the client for requests that the caller can do without. They
// take an upstream's JSON-RPC error for final, and do not hold it against the upstream.
// It is nil for a nil client.
func (c *Client) Guessing() *Client {
	if c == nil {
		return nil
	}
	guessing := *c
	guessing.guessing = true
	return &guessing
}

// String returns the upstreams' schemes and hosts.
func (c *Client) String() string {
	var origins []string
	for _, e := range c.endpoints {
		origins = append(origins, e.origin)
	}
	return strings.Join(origins, ", ")
}

// Counts is what a client has cost its upstreams.
type Counts struct {
	// Calls counts each call of a batch, and each try.
	Calls uint64 `json:"upstream_calls"`
	// Bytes is the size of the answers, after any decompression.
	Bytes uint64 `json:"upstream_bytes"`
	// Errors counts the tries that failed or had a false answer. An upstream that
	// lacks a method, or does not have a block yet, has not failed.
	Errors uint64 `json:"upstream_errors"`
}

// Counts returns the totals over all upstreams. A nil client has cost nothing.
func (c *Client) Counts() (total Counts) {
	if c == nil {
		return total
	}
	for _, e := range c.endpoints {
		total.Calls += e.calls.Load()
		total.Bytes += e.transport.received.Load()
		total.Errors += e.failures.Load()
	}
	return total
}

// Close closes the connections.
func (c *Client) Close() {
	for _, e := range c.endpoints {
		e.close()
	}
}

// candidate is an upstream's record within one request.
type candidate struct {
	*endpoint
	pauses   backoff.ExponentialBackOff
	ready    time.Time // for the next try
	failures int       // of the passing kind
	err      error     // of the last try
}

// ask runs try on one upstream after another until it succeeds.
func (c *Client) ask(ctx context.Context, try func(context.Context, caller) error) error {
	start, all := time.Now(), c.candidates()
	for left := slices.Clone(all); len(left) > 0; {
		next, wait := soonest(left)
		if next.err == nil && wait > 0 {
			next.err = fmt.Errorf("%s has asked for a pause, of which %s are left", next.origin, wait.Round(time.Millisecond))
		}
		if deadline, ok := ctx.Deadline(); ok && wait > 0 && wait > time.Until(deadline) || wait > c.timing.rateLimit {
			break
		}
		if err := sleep(ctx, wait); err != nil {
			return failureOf(all, err)
		}
		hurried := slices.ContainsFunc(left, func(o *candidate) bool { return o != next && o.err == nil })
		err := c.tryOnce(ctx, c.callerOf(next.endpoint, hurried), try)
		if err == nil {
			return nil
		}
		if ctx.Err() != nil {
			if errors.Is(context.Cause(ctx), context.DeadlineExceeded) { // it may hang for longer than any caller waits
				next.demote(c.timing.demotion)
			}
			return failureOf(all, context.Cause(ctx))
		}
		atFault := kindOf(err) != notYet && !errors.Is(err, errUnsupported)
		if atFault {
			next.endpoint.failures.Add(1)
		}
		if next.err = err; !c.reschedule(next, time.Since(start)) {
			left = slices.DeleteFunc(left, func(o *candidate) bool { return o == next })
			if len(left) > 0 && atFault {
				next.warnings.Do(func() { slog.Warn("Asking another node", "err", err) })
			}
		}
	}
	return failureOf(all, nil)
}

// candidates returns the upstreams in the order in which to ask them.
func (c *Client) candidates() []*candidate {
	var all []*candidate
	demoted := make(map[*endpoint]time.Time)
	for _, e := range c.endpoints {
		demoted[e] = e.demotedUntil()
		all = append(all, &candidate{endpoint: e, pauses: backoff.ExponentialBackOff{
			InitialInterval: c.timing.firstPause, MaxInterval: c.timing.maxPause, Multiplier: 2, RandomizationFactor: 0.2,
		}})
	}
	slices.SortStableFunc(all, func(a, b *candidate) int { return demoted[a.endpoint].Compare(demoted[b.endpoint]) })
	return all
}

// soonest returns the first of the candidates that need the shortest wait.
func soonest(candidates []*candidate) (best *candidate, wait time.Duration) {
	now := time.Now()
	for _, c := range candidates {
		if own := max(c.ready.Sub(now), c.pausedUntil().Sub(now), 0); best == nil || own < wait {
			best, wait = c, own
		}
	}
	return best, wait
}

func (c *Client) callerOf(e *endpoint, hurried bool) caller {
	if hurried {
		return caller{e, c.timing.call / hurry, c.timing.witness / hurry}
	}
	return caller{e, c.timing.call, c.timing.witness}
}

func (c *Client) tryOnce(ctx context.Context, up caller, try func(context.Context, caller) error) error {
	if c.chainID != 0 && !up.onChain.Load() {
		id, err := up.number(ctx, "eth_chainId")
		if err != nil {
			return err
		}
		if id != c.chainID {
			return &failure{kind: final, cause: ErrWrongChain, text: fmt.Sprintf("%s is on chain %d, not on chain %d", up.origin, id, c.chainID)}
		}
		up.onChain.Store(true)
	}
	return try(ctx, up)
}

// reschedule sets the time of a failed candidate's next try, if it gets one.
func (c *Client) reschedule(failed *candidate, elapsed time.Duration) (again bool) {
	f, ok := errors.AsType[*failure](failed.err)
	if !ok {
		f = &failure{kind: final}
	}
	if f.kind == notYet {
		failed.ready = time.Now().Add(c.timing.poll / 4)
		return elapsed < c.timing.importing
	}
	if c.guessing && f.reply != nil && f.kind != rateLimited {
		return false
	}
	if !errors.Is(f, ErrPruned) && !errors.Is(f, ErrNotFound) && !errors.Is(f, errUnsupported) { // those say nothing about other requests
		failed.demote(c.timing.demotion)
	}
	pause := max(f.pause, failed.pauses.NextBackOff())
	if f.kind == rateLimited || f.pause > 0 {
		failed.pause(min(pause, c.timing.rateLimit)) // for every request
	}
	switch f.kind {
	case rateLimited:
		again = elapsed+pause <= c.timing.rateLimit
	case passing:
		failed.failures++
		again = failed.failures < c.timing.tries || f.reply == nil && failed.answered.Load() && failed.failures < c.timing.triesInOutage
		if !again {
			failed.err = fmt.Errorf("%w (tried %d times)", failed.err, failed.failures)
		}
	}
	if again {
		failed.ready = time.Now().Add(min(pause, c.timing.rateLimit))
		failed.warnings.Do(func() { slog.Warn("Asking the node again", "in", pause.Round(time.Millisecond), "err", failed.err) })
	}
	return again
}

// failureOf joins, in one line, what ended a request and each upstream's last error.
func failureOf(all []*candidate, err error) error {
	for _, c := range all {
		if err == nil {
			err = c.err
		} else if c.err != nil {
			err = fmt.Errorf("%w; %w", err, c.err)
		}
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return context.Cause(ctx)
	}
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
