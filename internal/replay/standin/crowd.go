package standin

// crowd is the keys under one trie path that no trace names. They are never
// listed: a count and a seed decide how they spread over the paths below.
type crowd struct {
	count uint64
	seed  seed
}

// evenSplit is the count above which chance hardly changes a subtree's depth.
const evenSplit = 1024

// split deals the crowd's keys to the 16 children of its path, as their next
// nibbles would.
func (c crowd) split() (parts [16]crowd) {
	if c.count == 0 {
		return parts
	}
	for i := range parts {
		parts[i].seed = c.seed.derive(uint64(i))
	}
	if c.count > evenSplit {
		for i := range parts {
			parts[i].count = (c.count + uint64(i)) / 16
		}
		return parts
	}
	var nibbles seed
	for i := range c.count {
		if i%16 == 0 {
			nibbles = c.seed.derive(firstNibbles + i)
		}
		parts[nibbles&15].count++
		nibbles >>= 4
	}
	return parts
}

// finish fills path with the remaining nibbles of a crowd of one, exactly as
// splitting again and again would, and returns the seed at the end of it.
func (c crowd) finish(path []byte) seed {
	s := c.seed
	for i := range path {
		path[i] = byte(s.derive(firstNibbles) & 15)
		s = s.derive(uint64(path[i]))
	}
	return s
}
