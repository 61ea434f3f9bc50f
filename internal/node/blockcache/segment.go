package blockcache

type entry[K comparable, V any] struct {
	key      K
	value    V
	traits   Traits
	requests int
	score    float64
	stamp    uint64 // when it entered its segment; under LRU, its last request
	segment  *segment[K, V]
	index    int // in segment.entries
}

// segment is a container/heap whose top is the least significant entry.
type segment[K comparable, V any] struct {
	slots   int
	entries []*entry[K, V]
}

func (s *segment[K, V]) Len() int { return len(s.entries) }

func (s *segment[K, V]) Less(i, j int) bool {
	a, b := s.entries[i], s.entries[j]
	if a.score != b.score {
		return a.score < b.score
	}
	return a.stamp < b.stamp
}

func (s *segment[K, V]) Swap(i, j int) {
	s.entries[i], s.entries[j] = s.entries[j], s.entries[i]
	s.entries[i].index, s.entries[j].index = i, j
}

func (s *segment[K, V]) Push(x any) {
	e := x.(*entry[K, V])
	e.segment, e.index = s, len(s.entries)
	s.entries = append(s.entries, e)
}

func (s *segment[K, V]) Pop() any {
	last := len(s.entries) - 1
	e := s.entries[last]
	s.entries[last] = nil
	s.entries = s.entries[:last]
	return e
}
