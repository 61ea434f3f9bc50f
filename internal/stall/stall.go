// Package stall times out work that gets nowhere. The transfer of a witness may
// rightly take any time, so no deadline can be set for it in advance.
package stall

import (
	"context"
	"time"
)

// Step is the number of useful bytes that count as progress. Less would let a
// trickle keep work alive.
const Step = 1 << 20

type key struct{}

// WithTimeout is context.WithTimeout, except that [Progress] starts the time anew.
// When the time is up, the context's cause is context.DeadlineExceeded.
func WithTimeout(parent context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(parent)
	timer := time.AfterFunc(timeout, func() { cancel(context.DeadlineExceeded) })
	restart := func() {
		timer.Reset(timeout)
		Progress(parent)
	}
	return context.WithValue(ctx, key{}, restart), func() {
		timer.Stop()
		cancel(nil)
	}
}

// Progress tells the timeouts above ctx that a further [Step] has been made.
func Progress(ctx context.Context) {
	if restart, timed := ctx.Value(key{}).(func()); timed && ctx.Err() == nil {
		restart()
	}
}
