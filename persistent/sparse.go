package persistent

import "unsafe"

// A sparse is a persistent array of pages in which absent pages cost nothing: a
// complete tree of fan-out 16 whose empty subtrees are nil. The digits of a
// page's number are its path from the root.
//
// The zero sparse is empty. It is versioned like a trie.
type sparse[P any] struct {
	root   *sparseNode[P]
	height uint // levels of nodes above those that hold pages
}

type sparseNode[P any] struct {
	owner owner
	owned uint16                 // a bit for each page that is the owner's too; pages have no room for a tag
	slots [fanOut]unsafe.Pointer // *P at height 0, else *sparseNode[P]
}

func (n *sparseNode[P]) child(i uint32) **sparseNode[P] {
	return (**sparseNode[P])(unsafe.Pointer(&n.slots[i%fanOut]))
}

func (n *sparseNode[P]) page(i uint32) **P {
	return (**P)(unsafe.Pointer(&n.slots[i%fanOut]))
}

func (s *sparse[P]) covers(number uint32) bool {
	return number>>(s.height*digitBits) < fanOut
}

// read returns a page, not to be written, or nil if it is absent.
func (s *sparse[P]) read(number uint32) *P {
	n := s.root
	for h := s.height; h > 0 && n != nil; h-- {
		n = *n.child(number >> (h * digitBits))
	}
	if n == nil || !s.covers(number) {
		return nil
	}
	return *n.page(number)
}

// write returns a page that o may change. An absent page starts as zero.
func (s *sparse[P]) write(o owner, number uint32) *P {
	for ; !s.covers(number); s.height++ {
		if below := s.root; below != nil {
			s.root = &sparseNode[P]{owner: o}
			*s.root.child(0) = below
		}
	}
	n := ownNode(o, &s.root)
	for h := s.height; h > 0; h-- {
		n = ownNode(o, n.child(number>>(h*digitBits)))
	}
	at := n.page(number)
	if bit := uint16(1) << (number % fanOut); *at == nil || n.owned&bit == 0 {
		c := new(P)
		if *at != nil {
			*c = **at
		}
		*at, n.owned = c, n.owned|bit
	}
	return *at
}

func ownNode[P any](o owner, at **sparseNode[P]) *sparseNode[P] {
	n := *at
	if n == nil || n.owner != o {
		c := &sparseNode[P]{owner: o}
		if n != nil {
			c.slots = n.slots
		}
		n, *at = c, c
	}
	return n
}

// drop removes a page that is present, and the nodes that this leaves empty.
func (s *sparse[P]) drop(o owner, number uint32) {
	dropUnder(o, &s.root, s.height, number)
}

func dropUnder[P any](o owner, at **sparseNode[P], height uint, number uint32) {
	n := ownNode(o, at)
	if height == 0 {
		*n.page(number) = nil
	} else {
		dropUnder(o, n.child(number>>(height*digitBits)), height-1, number)
	}
	if n.slots == [fanOut]unsafe.Pointer{} {
		*at = nil
	}
}

// first returns the lowest page, not to be written. There must be one.
func (s *sparse[P]) first() *P {
	for n, h := s.root, s.height; ; h-- {
		i := uint32(0)
		for n.slots[i] == nil {
			i++
		}
		if h == 0 {
			return *n.page(i)
		}
		n = *n.child(i)
	}
}

// each yields the pages in ascending order. They are not to be written.
func (s *sparse[P]) each(yield func(number uint32, page *P) bool) {
	s.root.each(s.height, 0, yield)
}

func (n *sparseNode[P]) each(height uint, prefix uint32, yield func(uint32, *P) bool) bool {
	for i := uint32(0); n != nil && i < fanOut; i++ {
		number := prefix*fanOut + i
		if height > 0 {
			if !(*n.child(i)).each(height-1, number, yield) {
				return false
			}
		} else if p := *n.page(i); p != nil && !yield(number, p) {
			return false
		}
	}
	return true
}
