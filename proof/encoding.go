package proof

import (
	"errors"
	"math"
	"math/bits"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"
)

// Nodes stay in their RLP encoding and are read in place. checkNode is the only
// function here that expects bad input; the others rely on it.

const (
	fanOut = 16

	emptyItem     = 0x80
	hashPrefix    = 0x80 + common.HashLength
	listPrefix    = 0xc0
	longestShort  = 55 // the longest string or list whose head is one byte
	hashItemBytes = 1 + common.HashLength
	// fullBranchBytes is the payload of a branch with sixteen hashed children.
	fullBranchBytes = fanOut*hashItemBytes + 1
)

// item is how a node names a child: the empty string, the child's hash as a
// string, or, for a child shorter than a hash, the child itself.
type item []byte

func (it item) isEmpty() bool    { return it[0] == emptyItem }
func (it item) isEmbedded() bool { return it[0] >= listPrefix }

// itemLength returns the length of the item that starts with a byte.
func itemLength(first byte) int {
	if first >= listPrefix {
		return 1 + int(first-listPrefix)
	}
	return 1 + int(first-emptyItem)
}

// form is what a walk needs to know of a node before it reads the encoding.
type form struct {
	children uint16 // a bit for each nibble at which a branch has a child; 0 in other nodes
	embeds   bool   // a branch may have embedded children
	leaf     bool
}

func (s form) isBranch() bool { return s.children != 0 }

// view is an encoded node, with what reading it has found.
type view struct {
	enc []byte
	form
}

// headBytes returns the length of the head of a branch's RLP list.
func (v *view) headBytes() int {
	switch {
	case len(v.enc) > 2+math.MaxUint8:
		return 3
	case len(v.enc) > 1+longestShort:
		return 2
	}
	return 1
}

// span returns where an item lies in a branch. Unless a child is embedded that
// follows from the form, and the encoding is not read.
func (v *view) span(nibble int) (start, end int) {
	start = v.headBytes()
	if v.embeds {
		for range nibble {
			start += itemLength(v.enc[start])
		}
		return start, start + itemLength(v.enc[start])
	}
	start += nibble + common.HashLength*countBelow(v.children, nibble)
	return start, start + 1 + common.HashLength*int(v.children>>nibble&1)
}

// child returns an item of a branch.
func (v *view) child(nibble int) item {
	start, end := v.span(nibble)
	return v.enc[start:end]
}

// parts returns a leaf's segment and value, or an extension's segment and item.
func (v *view) parts() (segment, []byte) {
	list, _, _ := rlp.SplitList(v.enc)
	first, rest, _ := rlp.SplitString(list)
	if v.leaf {
		rest, _, _ = rlp.SplitString(rest)
	}
	return first, rest
}

var (
	errNotNode    = errors.New("not a leaf, an extension or a branch")
	errBadItem    = errors.New("a child is neither a hash nor an embedded node")
	errBadSegment = errors.New("malformed path")
	errBadDepth   = errors.New("its keys are not 32 bytes long")
)

// checkNode checks that enc is a node, and one that can stand at a depth.
func checkNode(enc []byte, depth int) (form, error) {
	list, trailing, err := rlp.SplitList(enc)
	if err != nil || len(trailing) > 0 {
		return form{}, errNotNode
	}
	if children, ok := plainBranch(list); ok && depth < keyNibbles {
		return form{children: children}, nil
	}
	kind, first, rest, err := rlp.Split(list)
	if err != nil {
		return form{}, errNotNode
	}
	secondKind, second, more, err := rlp.Split(rest)
	switch {
	case err != nil:
		return form{}, errNotNode
	case len(more) > 0:
		return checkBranch(list, depth)
	case kind == rlp.List || len(first) == 0 || first[0] > leafFlag|oddFlag|0xf || first[0]&oddFlag == 0 && first[0]&0xf != 0:
		return form{}, errBadSegment
	}
	end := depth + segment(first).nibbles()
	if segment(first).isLeaf() {
		if secondKind == rlp.List || len(second) == 0 {
			return form{}, errNotNode
		}
		if end != keyNibbles {
			return form{}, errBadDepth
		}
		return form{leaf: true}, nil
	}
	if end == depth || end >= keyNibbles {
		return form{}, errBadDepth
	}
	if item(rest).isEmpty() {
		return form{}, errBadItem
	}
	_, err = checkItem(rest, end)
	return form{}, err
}

// plainBranch recognises the payload of a branch that embeds no child, as
// nearly all do. Which children there are is as good as random, so it does not
// branch on that: the first bytes of the two kinds of item differ in one bit,
// whose value is also the difference of their lengths.
func plainBranch(items []byte) (children uint16, ok bool) {
	const leastBytes = fanOut + 1 + 2*common.HashLength
	if len(items) < leastBytes || (len(items)-leastBytes)%common.HashLength != 0 {
		return 0, false
	}
	var at int
	var stray byte
	if len(items) == fullBranchBytes {
		for ; at < fanOut*hashItemBytes; at += hashItemBytes {
			stray |= items[at] ^ hashPrefix
		}
		return math.MaxUint16, stray == 0 && items[at] == emptyItem
	}
	for nibble := 0; nibble < fanOut && at < len(items); nibble++ {
		extra := items[at] ^ emptyItem
		stray |= extra &^ common.HashLength
		children |= uint16(extra/common.HashLength) << nibble
		at += 1 + int(extra)
	}
	return children, stray == 0 && at == len(items)-1 && items[at] == emptyItem
}

func checkBranch(items []byte, depth int) (s form, err error) {
	if depth >= keyNibbles {
		return s, errBadDepth
	}
	for nibble := range fanOut {
		if len(items) > 0 && items[0] != emptyItem {
			s.children |= 1 << nibble
		}
		if items, err = checkItem(items, depth+1); err != nil {
			return s, err
		}
	}
	// Where all keys have one length, no branch has a value.
	if bits.OnesCount16(s.children) < 2 || len(items) != 1 || items[0] != emptyItem {
		return s, errNotNode
	}
	s.embeds = true
	return s, nil
}

// checkItem checks the first of items, and returns the others.
func checkItem(items []byte, depth int) ([]byte, error) {
	switch {
	case len(items) == 0:
		return nil, errNotNode
	case items[0] == emptyItem:
		return items[1:], nil
	case items[0] == hashPrefix && len(items) >= hashItemBytes:
		return items[hashItemBytes:], nil
	case items[0] >= listPrefix:
		if n := itemLength(items[0]); n < common.HashLength && n <= len(items) {
			_, err := checkNode(items[:n], depth)
			return items[n:], err
		}
	}
	return nil, errBadItem
}

// newList returns the head of an RLP list, with room for exactly its payload.
func newList(payload int) []byte {
	return appendHead(make([]byte, 0, rlp.ListSize(uint64(payload))), listPrefix, payload)
}

func appendString(buf, s []byte) []byte {
	if len(s) == 1 && s[0] < emptyItem {
		return append(buf, s[0])
	}
	return append(appendHead(buf, emptyItem, len(s)), s...)
}

func appendHead(buf []byte, base byte, size int) []byte {
	if size <= longestShort {
		return append(buf, base+byte(size))
	}
	n := (bits.Len(uint(size)) + 7) / 8
	buf = append(buf, base+longestShort+byte(n))
	for n--; n >= 0; n-- {
		buf = append(buf, byte(size>>(8*n)))
	}
	return buf
}
