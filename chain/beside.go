package chain

import (
	"sync"
	"time"
)

// beside starts work on another goroutine, and returns a function that waits for
// its results. If the work panics, that function does.
func beside[T any](work func() (T, error)) func() (T, error) {
	results := sync.OnceValues(work)
	go func() {
		defer func() { _ = recover() }()
		_, _ = results()
	}()
	return results
}

type clock struct{ last time.Time }

func startClock() clock { return clock{time.Now()} }

// lap adds the time since the last lap to a total.
func (c *clock) lap(total *time.Duration) {
	now := time.Now()
	*total += now.Sub(c.last)
	c.last = now
}

// timing returns a function that adds the time from now on to a total.
func timing(total *time.Duration) func() {
	c := startClock()
	return func() { c.lap(total) }
}
