// Package slab allocates many values that will all die together.
package slab

// Of hands out zero values from arrays, which spares the collector most objects.
// Each array is twice as long as the last, up to a limit. A value keeps its whole
// array alive.
type Of[T any] struct {
	free []T
	size int
}

// New returns a pointer to a zero value.
func (s *Of[T]) New() *T {
	if len(s.free) == 0 {
		s.size = min(max(2*s.size, 4), 128)
		s.free = make([]T, s.size)
	}
	next := &s.free[0]
	s.free = s.free[1:]
	return next
}
