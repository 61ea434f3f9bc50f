package standin

import (
	"math/bits"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/holiman/uint256"
)

// walker works out the Merkle-Patricia nodes of one trie, and drafts them in a
// batch. It goes down only where a hash is not known, or a node is wanted.
type walker struct {
	*batch
	*trie
	state   *State
	storage bool     // the leaves are slots
	path    [64]byte // the nibbles down to the position at hand
}

func (s *State) walker(b *batch, owner common.Hash) walker {
	if owner == (common.Hash{}) {
		return walker{batch: b, trie: s.accounts, state: s}
	}
	return walker{batch: b, trie: s.storage[owner], state: s, storage: true}
}

// link returns the link to the node that starts at p. That node is wanted if the
// caller says so, or if it is on the way to a marked key.
func (w *walker) link(p *position, wanted bool) link {
	wanted = wanted || w.marksOf(p.named) != 0
	if p.memo != nil && p.memo.current && !wanted {
		return link{hash: p.memo.hash}
	}
	l := w.draftAt(*p, wanted)
	if l.empty() && p.memo != nil {
		p.memo.hash, p.memo.current = common.Hash{}, true
	}
	return l
}

// draftAt drafts the node that starts at top, if there is one. It follows the
// path for as long as that has only one occupied child.
func (w *walker) draftAt(top position, wanted bool) link {
	var f fork
	for p := top; ; {
		switch {
		case p.named == 0 && p.filler.count == 0:
			return link{}
		case p.named == 0 && p.filler.count == 1:
			return w.fillerLeaf(&top, p.filler.finish(w.path[p.depth:]), wanted)
		case p.named < 0 && p.filler.count == 0:
			return w.namedLeaf(&top, &w.leaves[-p.named-1], wanted)
		}
		w.forkAt(&p, &f)
		switch count, last := f.occupied(w.exists); {
		case count == 0:
			return link{}
		case count == 1:
			w.path[p.depth], p = byte(last), w.child(&p, &f, last)
		case p.depth > top.depth:
			branch := w.link(&p, false)
			start := w.beginShort(w.path[top.depth:p.depth], 0, hashItem)
			w.appendLink(&branch)
			return w.add(start, branch.height, top.memo, wanted)
		default:
			return w.branch(&top, &f, wanted)
		}
	}
}

func (w *walker) branch(p *position, f *fork, wanted bool) link {
	// A branch that the block leaves with one child collapses into that child,
	// so a validator needs its node though no key leads there.
	heir := -1
	if w.marksOf(p.named)&deleted != 0 {
		if count, last := f.occupied(w.survives); count == 1 {
			heir = last
		}
	}
	var links [16]link
	opaque, linked, below := f.opaque(), uint16(0), int32(0)
	for rest := ^opaque; rest != 0; rest &= rest - 1 {
		if i := bits.TrailingZeros16(rest); f.named[i] != 0 || f.filler[i] > 0 {
			child := w.child(p, f, i)
			w.path[p.depth] = byte(i)
			if links[i] = w.link(&child, i == heir); !links[i].empty() {
				linked, below = linked|1<<i, max(below, links[i].height)
			}
		}
	}

	// Most of a replay's bytes pass through this loop, so it does without append.
	start, length := len(w.bytes), len(links)+1+bits.OnesCount16(opaque|linked)*common.HashLength
	w.bytes = slices.Grow(appendHead(w.bytes, listBase, length), length)
	at, out := len(w.bytes), w.bytes[:len(w.bytes)+length]
	for i := range links {
		if (opaque|linked)>>i&1 == 0 {
			out[at] = stringBase
			at++
			continue
		}
		out[at] = stringBase + common.HashLength
		if hash := (*common.Hash)(out[at+1:]); opaque>>i&1 != 0 {
			p.filler.seed.derive(uint64(i)).putHash(hash)
		} else if *hash = links[i].hash; links[i].height > 0 {
			w.drafts[links[i].draft].blank = int32(at + 1)
		}
		at += hashItem
	}
	out[at], w.bytes = stringBase, out
	return w.add(start, below, p.memo, wanted)
}

func (w *walker) fillerLeaf(p *position, s seed, wanted bool) link {
	if w.storage {
		return w.slotLeaf(p, s, wanted)
	}
	root, codeHash := s.hashes(false)
	return w.accountLeaf(p, 1, s.balance(), link{hash: root}, codeHash, wanted)
}

func (w *walker) namedLeaf(p *position, l *leaf, wanted bool) link {
	if l.absent {
		return link{}
	}
	for depth := p.depth; depth < len(w.path); depth++ {
		w.path[depth] = nibble(&l.key, depth)
	}
	value := w.state.valueSeed(l.key, l.writes)
	if w.storage {
		return w.slotLeaf(p, value, wanted)
	}
	chosen, slots := w.state.chosen[l.key], w.state.walker(w.batch, l.key)
	madeUp, codeHash := w.state.seed.of(l.key).hashes(slots.trie != nil)
	var root link
	if slots.trie != nil {
		root = slots.link(new(slots.top()), false)
	} else if chosen == nil && !l.reborn {
		root.hash = madeUp
	}
	if root.empty() {
		root.hash = types.EmptyRootHash
	}
	if chosen != nil {
		return w.accountLeaf(p, chosen.Nonce, &chosen.Balance, root, chosen.codeHash(), wanted)
	}
	return w.accountLeaf(p, uint64(l.writes), value.balance(), root, codeHash, wanted)
}

func (w *walker) slotLeaf(p *position, s seed, wanted bool) link {
	value := s.slotValue()
	start := w.beginShort(w.path[p.depth:], leafFlag, 2+slotBytes)
	w.bytes = append(append(w.bytes, stringBase+1+slotBytes, stringBase+slotBytes), value[len(value)-slotBytes:]...)
	return w.add(start, 0, p.memo, wanted)
}

func (w *walker) accountLeaf(p *position, nonce uint64, balance *uint256.Int, root link, codeHash common.Hash, wanted bool) link {
	numbers := rlp.AppendUint64(make([]byte, 0, 9+hashItem), nonce)
	if balance.IsUint64() {
		numbers = rlp.AppendUint64(numbers, balance.Uint64())
	} else {
		numbers = append(appendHead(numbers, stringBase, balance.ByteLen()), balance.Bytes()...)
	}
	// The account is a list within a string. It has 68 to 108 bytes, so each head has two.
	fields := len(numbers) + 2*hashItem
	start := w.beginShort(w.path[p.depth:], leafFlag, 4+fields)
	w.bytes = append(appendHead(appendHead(w.bytes, stringBase, 2+fields), listBase, fields), numbers...)
	w.appendLink(&root)
	w.appendLink(&link{hash: codeHash})
	return w.add(start, root.height, p.memo, wanted)
}

// The flags of the hex-prefix encoding.
const (
	oddFlag  = 0x10
	leafFlag = 0x20
)

// beginShort appends a leaf or an extension up to its second item, which will
// have the given length, and returns where it starts.
func (b *batch) beginShort(nibbles []byte, flags byte, rest int) (start int) {
	key := append(make([]byte, 0, 33), flags)
	if len(nibbles)%2 == 1 {
		key[0] |= oddFlag | nibbles[0]
		nibbles = nibbles[1:]
	}
	for i := 0; i < len(nibbles); i += 2 {
		key = append(key, nibbles[i]<<4|nibbles[i+1])
	}
	start = len(b.bytes)
	if b.bytes = appendHead(b.bytes, listBase, int(rlp.BytesSize(key))+rest); len(key) > 1 {
		b.bytes = appendHead(b.bytes, stringBase, len(key))
	}
	b.bytes = append(b.bytes, key...)
	return start
}

// RLP, for items of under 64 KiB.
const (
	stringBase = 0x80
	listBase   = 0xc0
	hashItem   = 1 + common.HashLength
)

func appendHead(enc []byte, base byte, length int) []byte {
	switch {
	case length < 56:
		return append(enc, base+byte(length))
	case length < 256:
		return append(enc, base+56, byte(length))
	}
	return append(enc, base+57, byte(length>>8), byte(length))
}
