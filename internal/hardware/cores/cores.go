// Package cores shares a list of jobs among the processor's cores.
package cores

import (
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
)

// Share does the jobs from 0 to n-1, and returns when all have ended. Each core,
// the caller's among them, calls work once, with the jobs that it gets to first.
// So a core that is busy with something else leaves its share to the others.
//
// The error is that of the earliest job that failed, however they were shared.
func Share(n int, work func(jobs iter.Seq[int]) error) error {
	if n < 1 {
		return nil
	}
	var shared struct {
		claimed atomic.Int64
		others  sync.WaitGroup
		mu      sync.Mutex
		failed  int
		err     error
	}
	worker := func() {
		job := 0
		err := work(func(yield func(int) bool) {
			for {
				if job = int(shared.claimed.Add(1) - 1); job >= n || !yield(job) {
					return
				}
			}
		})
		shared.mu.Lock()
		defer shared.mu.Unlock()
		if err != nil && (shared.err == nil || job < shared.failed) {
			shared.failed, shared.err = job, err
		}
	}
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		shared.others.Go(worker)
	}
	worker()
	shared.others.Wait()
	return shared.err
}
