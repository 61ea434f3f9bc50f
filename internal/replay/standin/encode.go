package standin

import (
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/keccak"
)

// values gives the encoded values of one kind of trie.
type values interface {
	named(*leaf) []byte
	crowded(seed) []byte
}

// encoder works out the Merkle-Patricia nodes of a trie. It shares no code with
// the proof package, so that each checks the other.
type encoder struct {
	*trie
	values values
	path   [64]byte               // the nibbles down to the position at hand
	keep   map[common.Hash][]byte // if not nil, receives the nodes that were hashed
}

func (e *encoder) rootHash() common.Hash {
	if hash := e.hash(e.top()); hash != (common.Hash{}) {
		return hash
	}
	return types.EmptyRootHash
}

// hash returns the hash of the node that starts at p, or zero if p is empty.
func (e *encoder) hash(p position) (hash common.Hash) {
	switch {
	case p.sealed:
		return p.crowd.seed.hash()
	case p.memo != nil && p.memo.fresh:
		return p.memo.hash
	}
	if node := e.node(p); node != nil {
		hash = keccak.Sum(node)
		if e.keep != nil {
			e.keep[hash] = node
		}
	}
	if p.memo != nil {
		*p.memo = memo{hash, true}
	}
	return hash
}

// node returns the node that starts at p, or nil if p is empty.
func (e *encoder) node(p position) []byte {
	start := p.depth
	for {
		switch {
		case p.named == 0 && p.crowd.count == 0:
			return nil
		case p.named == 0 && p.crowd.count == 1:
			end := p.crowd.finish(e.path[p.depth:])
			return shortNode(e.path[start:], leafFlag, e.values.crowded(end))
		case p.named < 0 && p.crowd.count == 0:
			return e.leafNode(&e.leaves[-p.named-1], start)
		}
		children := e.children(p)
		count, last := 0, 0
		for i := range children {
			e.path[p.depth] = byte(i)
			if e.occupied(&children[i]) {
				count, last = count+1, i
			}
		}
		switch {
		case count == 0:
			return nil
		case count == 1:
			e.path[p.depth] = byte(last)
			p = children[last]
		case p.depth > start:
			branch := e.hash(p)
			return shortNode(e.path[start:p.depth], 0, branch[:])
		default:
			return e.branchNode(&children, p.depth)
		}
	}
}

func (e *encoder) occupied(p *position) bool {
	switch {
	case p.crowd.count > 0:
		return true
	case p.named < 0:
		return !e.leaves[-p.named-1].absent
	}
	return p.named > 0 && e.hash(*p) != common.Hash{}
}

func (e *encoder) leafNode(l *leaf, start int) []byte {
	if l.absent {
		return nil
	}
	for depth := start; depth < len(e.path); depth++ {
		e.path[depth] = nibble(&l.key, depth)
	}
	return shortNode(e.path[start:], leafFlag, e.values.named(l))
}

func (e *encoder) branchNode(children *[16]position, depth int) []byte {
	w := rlp.NewEncoderBuffer(nil)
	defer w.Flush() // with no writer it only frees the buffer
	list := w.List()
	for i := range children {
		e.path[depth] = byte(i)
		if hash := e.hash(children[i]); hash != (common.Hash{}) {
			w.WriteBytes(hash[:])
		} else {
			w.WriteBytes(nil)
		}
	}
	w.WriteBytes(nil)
	w.ListEnd(list)
	return w.ToBytes()
}

// The flags of the hex-prefix encoding.
const (
	oddFlag  = 0x10
	leafFlag = 0x20
)

// shortNode encodes a leaf or an extension.
func shortNode(nibbles []byte, flags byte, value []byte) []byte {
	key := append(make([]byte, 0, 33), flags)
	if len(nibbles)%2 == 1 {
		key[0] |= oddFlag | nibbles[0]
		nibbles = nibbles[1:]
	}
	for i := 0; i < len(nibbles); i += 2 {
		key = append(key, nibbles[i]<<4|nibbles[i+1])
	}
	w := rlp.NewEncoderBuffer(nil)
	defer w.Flush() // with no writer it only frees the buffer
	list := w.List()
	w.WriteBytes(key)
	w.WriteBytes(value)
	w.ListEnd(list)
	return w.ToBytes()
}
