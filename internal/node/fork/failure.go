package fork

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shallownode/shallownode/internal/upstream"
)

const (
	// holdOff is how long the upstream is not asked again after it has failed.
	holdOff = time.Second
	// stallTime is how long an answer is awaited. It leaves a client's request, which has five
	// seconds, the time to say so.
	stallTime = 3 * time.Second
)

var (
	errNoUpstream = errors.New("the fork has not read this state before, and has no upstream: give its URL to devnet --fork-url, or node --upstream")
	errStalled    = fmt.Errorf("the upstream has not answered in %v: it may be down, or limit the rate of calls", stallTime)
)

type patientKey struct{}

// patient returns a context in which a slow answer is awaited for as long as it takes.
func patient(ctx context.Context) context.Context { return context.WithValue(ctx, patientKey{}, true) }

// await waits for some requests. They go on if it gives up, which it does sooner while the
// upstream fails.
func (s *State) await(ctx context.Context, requests []*flight) error {
	patience := stallTime
	if s.Err() != nil {
		patience /= 3
	}
	waiting, cancel := context.WithTimeoutCause(ctx, patience, errStalled)
	defer cancel()
	err := landed(waiting, requests)
	if !errors.Is(err, errStalled) {
		return err
	}
	if s.note(failure{err: err}); ctx.Value(patientKey{}) != nil {
		return landed(ctx, requests)
	}
	return err
}

// failure is how the last request to the upstream has failed, or is zero.
type failure struct {
	err   error
	until time.Time // the next is made
}

// Err returns why the upstream has not given what it was last asked for, or nil.
func (s *State) Err() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failure.err
}

// requestKind decides what a request's outcome says of the upstream.
type requestKind int

const (
	forState requestKind = iota
	// forManySlots may fail for its size alone, so it holds off no other.
	forManySlots
	// forHeaders succeeds also on a node that has pruned the state, so it ends no failure.
	forHeaders
)

// ask makes a request, and notes how it went.
func (s *State) ask(ctx context.Context, kind requestKind, request func() error) error {
	s.mu.Lock()
	last := s.failure
	s.mu.Unlock()
	if time.Now().Before(last.until) {
		return last.err
	}
	next := failure{err: errNoUpstream}
	if s.client != nil {
		next.err = s.explain(request())
	}
	if ctx.Err() != nil || next.err == nil && kind == forHeaders {
		return next.err
	}
	if next.err != nil && kind != forManySlots {
		next.until = time.Now().Add(holdOff)
	}
	s.note(next)
	return next.err
}

// note tells the user when the upstream begins and ceases to fail, and when a stall has a reason.
func (s *State) note(next failure) {
	s.mu.Lock()
	last := s.failure
	if last.err == nil || !errors.Is(next.err, errStalled) { // a reason says more than a stall
		s.failure = next
	}
	s.mu.Unlock()
	switch {
	case next.err != nil && (last.err == nil || errors.Is(last.err, errStalled) && !errors.Is(next.err, errStalled)):
		s.notice(fmt.Sprintf("cannot read further state, and what needs some fails or waits: %v", next.err))
	case last.err != nil && next.err == nil:
		s.notice("reads from the upstream again")
	}
}

func (s *State) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, upstream.ErrPruned), errors.Is(err, upstream.ErrNotFound):
		return fmt.Errorf("the upstream no longer proves the fork's block %d: use an archive node, or fork a newer block (%w)", s.forked.Number, err)
	}
	// It is not wrapped: a part that a false proof lacks is none that a caller has missed.
	return fmt.Errorf("the upstream does not prove the fork's block %d: %s", s.forked.Number, err.Error())
}
