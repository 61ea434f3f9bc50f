package fork

import (
	"context"
	"sync"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/statecache"
)

// want is a key's proof, or else the trie node, code or header that has a hash.
type want struct {
	statecache.Key
	isPart bool
	hash   common.Hash
}

func wantPart(hash common.Hash) []want { return []want{{isPart: true, hash: hash}} }

// flight is one request or search.
type flight struct {
	done chan struct{}
	err  error
}

// flights has each thing fetched once, however many want it at a time. A flight outlasts
// those who wait for it, so what comes too late for one request serves the next. It is safe
// for concurrent use.
type flights struct {
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex
	byWant map[want]*flight
}

func newFlights() *flights {
	f := &flights{byWant: make(map[want]*flight)}
	f.ctx, f.stop = context.WithCancel(context.Background())
	return f
}

// start has fetch get those of the wants that are not under way, and returns the flights
// of all. One may have landed since the caller last looked, so fetch must look again.
func (f *flights) start(wants []want, fetch func(context.Context, []want) error) (all []*flight) {
	f.mu.Lock()
	defer f.mu.Unlock()
	var own []want
	next := &flight{done: make(chan struct{})}
	if next.err = f.ctx.Err(); next.err != nil {
		close(next.done)
		return []*flight{next}
	}
	for _, w := range wants {
		if f.byWant[w] == nil {
			f.byWant[w], own = next, append(own, w)
		}
		all = append(all, f.byWant[w])
	}
	if len(own) > 0 {
		f.running.Go(func() {
			next.err = fetch(f.ctx, own)
			f.mu.Lock()
			defer f.mu.Unlock()
			for _, w := range own {
				delete(f.byWant, w)
			}
			close(next.done)
		})
	}
	return all
}

// landed waits for some flights, and returns their first error, or the context's.
func landed(ctx context.Context, flights []*flight) error {
	for _, f := range flights {
		select {
		case <-f.done:
			if f.err != nil {
				return f.err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}

func (f *flights) close() {
	f.mu.Lock()
	f.stop()
	f.mu.Unlock()
	f.running.Wait()
}
