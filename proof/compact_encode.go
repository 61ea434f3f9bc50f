package proof

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/klauspost/compress/zstd"
)

// EncodeCompact returns the witness in the format that is meant for sending:
// without the hashes that its own parts yield, and with its code compressed.
// [OpenWitness] reads it. Headers and code keep their order. Nodes do not, and
// come back once each.
//
// Another release may give other bytes for the same witness.
func (w *Witness) EncodeCompact() []byte {
	f := newForestWriter(w)
	o := outline{roots: f.queueRoots()}
	f.writeLevels()
	plain := Witness{Headers: w.Headers, Codes: w.Codes}
	for i, node := range f.nodes {
		if f.placed[i] {
			o.forestNodes, o.forestBytes = o.forestNodes+1, o.forestBytes+len(node)
		} else {
			plain.Nodes = append(plain.Nodes, node)
		}
	}
	var packed []byte
	plainParts := len(plain.Headers) + len(plain.Codes) + len(plain.Nodes)
	if plainParts > 0 {
		unpacked := plain.Encode()
		packed = pack(unpacked)
		o.plainBytes, o.packedBytes = len(unpacked), len(packed)
	}
	enc := slices.Concat(o.appendTo([]byte{compactVersion}), packed, f.records)
	padding := leastLength(o.plainBytes+o.forestBytes, plainParts+o.forestNodes) - len(enc)
	return append(enc, make([]byte, max(padding, 0))...)
}

// packers lets an idle process give back the megabytes that an encoder takes.
var packers = sync.Pool{New: func() any {
	// These options are valid. Parts are checked by hash, so a checksum adds nothing.
	packer, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderCRC(false),
		zstd.WithEncoderLevel(zstd.SpeedDefault), zstd.WithWindowSize(2<<20), zstd.WithLowerEncoderMem(true))
	return packer
}}

func pack(data []byte) []byte {
	packer := packers.Get().(*zstd.Encoder)
	defer packers.Put(packer)
	return packer.EncodeAll(data, make([]byte, 0, len(data)/3))
}

// forestWriter writes a witness's nodes as records, parents first.
type forestWriter struct {
	nodes  [][]byte // each once
	shapes []shape
	placed []bool // the node is in the queue, or has been

	nodeAt map[common.Hash]int
	codeAt map[common.Hash]int
	// prefixes has a bit for the first two bytes of each hash in nodeAt. Most
	// hashes in a branch name no node of the witness, and this says so sooner.
	prefixes [1 << 16 / 64]uint64

	queue   []int
	last    bool // the level in hand can have none below it
	records []byte
}

func newForestWriter(w *Witness) *forestWriter {
	hashes := w.hashParts()
	f := &forestWriter{
		nodes:   make([][]byte, 0, len(w.Nodes)),
		shapes:  make([]shape, 0, len(w.Nodes)),
		nodeAt:  make(map[common.Hash]int, len(w.Nodes)),
		codeAt:  make(map[common.Hash]int, len(w.Codes)),
		records: make([]byte, 0, w.NodeBytes()),
	}
	for i, hash := range hashes[:len(w.Codes)] {
		f.codeAt[hash] = i
	}
	for i, hash := range hashes[len(w.Codes):] {
		if _, repeat := f.nodeAt[hash]; !repeat {
			f.nodeAt[hash] = len(f.nodes)
			f.nodes, f.shapes = append(f.nodes, w.Nodes[i]), append(f.shapes, shapeOf(w.Nodes[i]))
			prefix := binary.BigEndian.Uint16(hash[:])
			f.prefixes[prefix/64] |= 1 << (prefix % 64)
		}
	}
	f.placed = make([]bool, len(f.nodes))
	return f
}

// find returns the position of the node with a hash, if a record can hold it.
func (f *forestWriter) find(hash []byte) (int, bool) {
	if prefix := binary.BigEndian.Uint16(hash); f.prefixes[prefix/64]&(1<<(prefix%64)) == 0 {
		return 0, false
	}
	i, found := f.nodeAt[common.Hash(hash)]
	return i, found && f.shapes[i].kind != kindJunk
}

// queueRoots starts with the nodes that no other names, and returns their number.
func (f *forestWriter) queueRoots() int {
	named := make([]bool, len(f.nodes))
	for _, s := range f.shapes {
		for _, hash := range s.children {
			if i, found := f.find(hash); found {
				named[i] = true
			}
		}
	}
	for i, s := range f.shapes {
		if !named[i] && s.kind != kindJunk {
			f.queue, f.placed[i] = append(f.queue, i), true
		}
	}
	return len(f.queue)
}

// link queues the node with a hash for the next level, and reports whether it
// did. A node that several parents name is linked to the first.
func (f *forestWriter) link(hash []byte) bool {
	i, found := f.find(hash)
	if !found || f.placed[i] || f.last {
		return false
	}
	f.queue, f.placed[i] = append(f.queue, i), true
	return true
}

func (f *forestWriter) writeLevels() {
	for level := 1; len(f.queue) > 0; level++ {
		nodes := f.queue
		f.queue, f.last = nil, level == maxLevels
		for _, i := range nodes {
			switch s := &f.shapes[i]; {
			case s.kind == kindBranch:
				f.writeBranch(s)
			case s.kind == kindAccount:
				f.writeAccount(s)
			case s.kind == kindExtension && f.link(s.hashes):
				f.records = append(append(f.records, tagExtension), s.segment...)
			default:
				f.records = append(f.records, f.nodes[i]...)
			}
		}
	}
}

func (f *forestWriter) writeBranch(s *shape) {
	if s.present == 1<<fanOut-1 {
		f.records = append(f.records, tagFullBranch)
	} else {
		f.records = binary.BigEndian.AppendUint16(append(f.records, tagBranch), s.present)
	}
	var gaps uint16
	gapsAt := len(f.records)
	f.records = append(f.records, 0, 0)
	for nibble, hash := range s.children {
		if f.link(hash) {
			gaps |= 1 << nibble
		} else {
			f.records = append(f.records, hash...)
		}
	}
	binary.BigEndian.PutUint16(f.records[gapsAt:], gaps)
}

func (f *forestWriter) writeAccount(s *shape) {
	tagAt := len(f.records)
	f.records = append(append(append(f.records, 0), s.segment...), s.numbers...)
	storage, code := formEmpty, formEmpty
	switch root := s.hashes[:common.HashLength]; {
	case common.Hash(root) == types.EmptyRootHash:
	case f.link(root):
		storage = formLinked
	default:
		storage, f.records = formGiven, append(f.records, root...)
	}
	codeHash := common.Hash(s.hashes[hashItemBytes:])
	switch position, held := f.codeAt[codeHash]; {
	case codeHash == types.EmptyCodeHash:
	case held:
		code, f.records = formLinked, binary.AppendUvarint(f.records, uint64(position))
	default:
		code, f.records = formGiven, append(f.records, codeHash[:]...)
	}
	f.records[tagAt] = tagAccount | byte(storage<<formBits|code)
}

type nodeKind byte

const (
	kindJunk  nodeKind = iota // not one RLP list
	kindOther                 // a slot's leaf, or a node with an embedded child
	kindBranch
	kindExtension
	kindAccount
)

// shape is a node taken apart. It has a kind only if the decoder will rebuild
// the very same bytes, which holds because package rlp refuses any head that is
// longer than it need be.
type shape struct {
	kind    nodeKind
	present uint16 // a branch's children
	segment []byte // with its RLP head
	numbers []byte // an account's nonce and balance, with their heads
	// hashes is a branch's items, an extension's child, or an account's storage
	// root and code hash with the latter's head between them.
	hashes []byte
}

func shapeOf(node []byte) shape {
	items, trailing, err := rlp.SplitList(node)
	if err != nil || len(trailing) > 0 {
		return shape{kind: kindJunk}
	}
	if present, ok := hashedChildren(items); ok {
		return shape{kind: kindBranch, present: present, hashes: items}
	}
	segment, second, err := splitRaw(items)
	if err != nil {
		return shape{kind: kindOther}
	}
	if len(second) == hashItemBytes && second[0] == hashPrefix {
		return shape{kind: kindExtension, segment: segment, hashes: second[1:]}
	}
	if numbers, hashes, ok := splitAccount(second); ok {
		return shape{kind: kindAccount, segment: segment, numbers: numbers, hashes: hashes}
	}
	return shape{kind: kindOther}
}

// hashedChildren returns the mask of a branch that has nothing but hashes.
func hashedChildren(items []byte) (present uint16, ok bool) {
	for nibble := range fanOut {
		switch {
		case len(items) > 0 && items[0] == emptyItem:
			items = items[1:]
		case len(items) >= hashItemBytes && items[0] == hashPrefix:
			present, items = present|1<<nibble, items[hashItemBytes:]
		default:
			return 0, false
		}
	}
	return present, len(items) == 1 && items[0] == emptyItem
}

// splitAccount takes apart the last item of a leaf, if that holds an account.
func splitAccount(item []byte) (numbers, hashes []byte, ok bool) {
	value, trailing, err := rlp.SplitString(item)
	if err != nil || len(trailing) > 0 {
		return nil, nil, false
	}
	account, trailing, err := rlp.SplitList(value)
	if err != nil || len(trailing) > 0 {
		return nil, nil, false
	}
	numbers, hashes, err = splitNumbers(account)
	if err != nil || len(hashes) != 2*hashItemBytes || hashes[0] != hashPrefix || hashes[hashItemBytes] != hashPrefix {
		return nil, nil, false
	}
	return numbers, hashes[1:], true
}

// splitNumbers takes a nonce and a balance off the front of enc.
func splitNumbers(enc []byte) (numbers, rest []byte, err error) {
	if _, rest, err = splitRaw(enc); err == nil {
		_, rest, err = splitRaw(rest)
	}
	return enc[:len(enc)-len(rest)], rest, err
}

// children yields the hashes by which the node names others, and their nibbles.
func (s *shape) children(yield func(nibble int, hash []byte) bool) {
	switch s.kind {
	case kindExtension, kindAccount:
		yield(0, s.hashes[:common.HashLength])
	case kindBranch:
		for nibble, at := 0, 0; nibble < fanOut; nibble, at = nibble+1, at+itemLength(s.hashes[at]) {
			if s.present&(1<<nibble) != 0 && !yield(nibble, s.hashes[at+1:at+hashItemBytes]) {
				return
			}
		}
	}
}
