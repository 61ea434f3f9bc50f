package standin

// filler is the keys under one trie path that the trace does not name. They are
// never listed: a count and a seed decide how they spread over the paths below.
type filler struct {
	count uint64
	seed  seed
}

// evenSplit is the count above which chance hardly changes a subtree's depth.
const evenSplit = 1024

// split deals the filler's keys to the 16 children of its path, as their next
// nibbles would.
func (f filler) split(counts *[16]uint64) {
	if f.count > evenSplit {
		for i := range counts {
			counts[i] = (f.count + uint64(i)) / 16
		}
		return
	}
	clear(counts[:])
	for dealt := uint64(0); dealt < f.count; dealt += 16 {
		nibbles := f.seed.derive(firstNibbles + dealt)
		for range min(f.count-dealt, 16) {
			counts[nibbles&15]++
			nibbles >>= 4
		}
	}
}

// finish fills path with the remaining nibbles of a lone filler key, exactly as
// splitting again and again would, and returns the seed at the end of it.
func (f filler) finish(path []byte) seed {
	s := f.seed
	for i := range path {
		path[i] = byte(s.derive(firstNibbles) & 15)
		s = s.derive(uint64(path[i]))
	}
	return s
}
