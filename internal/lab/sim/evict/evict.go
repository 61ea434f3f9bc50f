// Package evict holds the eviction policies that the simulator compares.
//
// Keys are small integers, so a cache is a few arrays with a cell for every key
// of the trace, and an access hashes nothing. Every policy admits the key that
// missed. No cache is safe for concurrent use.
//
// LRU, FIFO and Recent are also a node's policies. They are here as a fast path,
// for sweeps that play a trace hundreds of times: BenchmarkAgainstANodesCache
// measures what that saves, and TestPoliciesAgreeWithANodesCache holds the two
// together.
package evict

import "sync"

// Key numbers the distinct keys of a trace from 0.
type Key int32

// Policy names an eviction policy.
type Policy string

// The policies. Belady and Unbounded are bounds: no node can run them.
const (
	LRU       Policy = "lru"
	FIFO      Policy = "fifo"
	Recent    Policy = "recent"
	LFU       Policy = "lfu"
	SLRU      Policy = "slru"
	S3FIFO    Policy = "s3fifo"
	SIEVE     Policy = "sieve"
	Belady    Policy = "belady"
	Unbounded Policy = "unbounded"
)

// Policies lists all policies.
func Policies() []Policy {
	return []Policy{LRU, FIFO, Recent, LFU, SLRU, S3FIFO, SIEVE, Belady, Unbounded}
}

// Cache is a set of keys under a policy.
type Cache interface {
	// Access reports whether the cache held the key, and admits it if not.
	Access(Key) bool
	// Contains looks without touching.
	Contains(Key) bool
	Len() int
	// EndBlock marks the end of a block's accesses.
	EndBlock()
}

// Trace is what the caches of one simulation know in advance. Any number of
// goroutines may make caches from it.
type Trace struct {
	keys   int
	future func() future
}

// NewTrace prepares for the given accesses, whose keys are all less than keys.
// Only Belady reads them, and must be given each key's accesses and no others.
func NewTrace(keys int, accesses []Key) *Trace {
	return &Trace{keys, sync.OnceValue(func() future { return foresee(keys, accesses) })}
}

// New returns an empty cache under one of the Policies. Recent keeps
// recentBlocks blocks whatever their size, but like a node it caches nothing at
// capacity 0.
func (t *Trace) New(p Policy, capacity, recentBlocks int) Cache {
	switch {
	case p == Unbounded:
		return newRecent(t.keys, forever)
	case capacity == 0:
		return nothing{}
	}
	switch p {
	case LRU:
		return &lru{fifo{queues: newQueues(t.keys), capacity: capacity}}
	case FIFO:
		return &fifo{queues: newQueues(t.keys), capacity: capacity}
	case Recent:
		return newRecent(t.keys, recentBlocks)
	case LFU:
		return &lfu{ranked: newRanked(t.keys, capacity)}
	case SLRU:
		return &slru{queues: newQueues(t.keys), capacity: capacity}
	case S3FIFO:
		return &s3fifo{queues: newQueues(t.keys), capacity: capacity, hits: make([]uint8, t.keys)}
	case SIEVE:
		return &sieve{fifo: fifo{queues: newQueues(t.keys), capacity: capacity}, visited: make([]bool, t.keys), hand: none}
	case Belady:
		return newBelady(t.future(), capacity)
	}
	panic("evict: unknown policy " + p)
}

// blockless is embedded by the policies to which blocks mean nothing.
type blockless struct{}

func (blockless) EndBlock() {}

type nothing struct{ blockless }

func (nothing) Access(Key) bool   { return false }
func (nothing) Contains(Key) bool { return false }
func (nothing) Len() int          { return 0 }
