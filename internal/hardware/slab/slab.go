// Package slab allocates many values that will all die together.
package slab

// Of hands out zero values from arrays, which spares the collector most objects.
// Each array is twice as long as the last, up to a limit. A value keeps its whole
// array alive.
type Of[T any] struct {
	latest []T // as long as the values that were handed out of it
}

// New returns a pointer to a zero value.
func (s *Of[T]) New() *T {
	if len(s.latest) == cap(s.latest) {
		s.latest = make([]T, 0, min(max(2*cap(s.latest), 4), 128))
	}
	s.latest = s.latest[:len(s.latest)+1]
	return &s.latest[len(s.latest)-1]
}

// Reuse takes back the latest array. No value may be in use any more.
func (s *Of[T]) Reuse() {
	clear(s.latest)
	s.latest = s.latest[:0]
}
