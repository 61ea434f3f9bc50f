package proof

import (
	"cmp"
	"runtime"
	"sort"
	"sync"

	"github.com/ethereum/go-ethereum/common"
)

// Walking a large trie is mostly waiting for memory, so a long list of keys is
// split at the topmost branch, and each half gets a goroutine.

const keysWorthSplitting = 128

// shouldSplit reports whether to split a list of keys. It does so only once.
func (l *loader) shouldSplit(keys int) bool {
	if keys < keysWorthSplitting || l.split || runtime.GOMAXPROCS(0) == 1 {
		return false
	}
	l.split = true
	if l.src != nil {
		l.src = &lockedSource{Source: l.src}
	}
	return true
}

// sibling returns the loader for the other half.
func (l *loader) sibling() loader { return loader{owner: l.owner, src: l.src, split: true} }

// lockedSource spares sources the need to be safe for concurrent use.
type lockedSource struct {
	Source
	mu sync.Mutex
}

func (s *lockedSource) Node(owner common.Hash, path []byte, hash common.Hash) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Source.Node(owner, path, hash)
}

// halve splits sorted items between the lower and the upper nibbles at depth.
func halve[T any](items []T, key func(*T) *common.Hash, depth int) (lower, upper []T) {
	n := sort.Search(len(items), func(i int) bool { return nibbleAt(key(&items[i]), depth) >= fanOut/2 })
	return items[:n], items[n:]
}

// both runs two functions at once, and returns the first one's error before the
// second's.
func both(first, second func() error) error {
	var secondErr error
	var wg sync.WaitGroup
	wg.Go(func() { secondErr = second() })
	firstErr := first()
	wg.Wait()
	return cmp.Or(firstErr, secondErr)
}
