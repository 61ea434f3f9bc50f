package proof

// Held returns the node at a path, which has a nibble a byte, or nil if the trie
// does not hold one there. The caller must not modify it.
func (t Trie) Held(path []byte) []byte {
	n := t.root
	for n != nil && len(path) > 0 {
		if n.isBranch() {
			n, path = n.kid(int(path[0]&0xf)), path[1:]
			continue
		}
		// Only an extension has a child, and it spans a stretch of the path.
		v := n.view()
		stretch, _ := v.parts()
		if stretch.nibbles() > len(path) || !stretch.spells(path) {
			return nil
		}
		n, path = n.kid(0), path[stretch.nibbles():]
	}
	if n == nil {
		return nil
	}
	return n.enc()
}

// spells reports whether a path, of a nibble a byte and no shorter than the
// segment, begins with it.
func (s segment) spells(path []byte) bool {
	first := 2*len(s) - s.nibbles() // the nibbles before it are the flags
	for i := range s.nibbles() {
		at := first + i
		if path[i] != s[at/2]>>(4*(1-at%2))&0xf {
			return false
		}
	}
	return true
}
