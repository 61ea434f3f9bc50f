package spool

import (
	"slices"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common/lru"
)

// A spool may have hundreds of megabytes on the disk and tens in memory, so few
// are kept, and not for long.
const (
	shelfSpools    = 8
	shelfNodeBytes = 96 << 20 // unless the newest alone has more
	shelfLifetime  = 5 * time.Minute
)

// Shelf keeps the spools that were last used. The zero value is empty. It is safe
// for concurrent use.
type Shelf[K comparable] struct {
	mu     sync.Mutex
	spools *lru.Cache[K, *Spool] // nil while it is empty
	idle   *time.Timer           // empties it
}

// Get returns a spool, or nil.
func (s *Shelf[K]) Get(key K) *Spool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.spools == nil {
		return nil
	}
	spool, held := s.spools.Get(key)
	if held {
		s.idle.Reset(shelfLifetime)
	}
	return spool
}

// Put adds a spool, for which those that were used longest ago may have to go.
func (s *Shelf[K]) Put(key K, spool *Spool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.spools == nil {
		s.spools, s.idle = lru.NewCache[K, *Spool](shelfSpools), time.AfterFunc(shelfLifetime, s.empty)
	}
	s.idle.Reset(shelfLifetime)
	s.spools.Add(key, spool)
	nodeBytes := 0
	for _, other := range slices.Backward(s.spools.Keys()) {
		held, _ := s.spools.Peek(other)
		if nodeBytes += held.bytesInMemory(); nodeBytes > shelfNodeBytes && other != key {
			s.spools.Remove(other)
		}
	}
}

func (s *Shelf[K]) empty() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.idle.Stop()
	s.spools = nil
}
