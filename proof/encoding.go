package proof

import (
	"errors"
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

// fields is a view of an encoded node.
type fields struct {
	segment segment // nil in a branch
	// payload is a branch's items, an extension's one item, or a leaf's value.
	payload []byte
}

func (f fields) isBranch() bool { return f.segment == nil }

// child returns an item of a branch.
func (f fields) child(nibble int) item {
	at := 0
	if len(f.payload) == fullBranchBytes {
		at = nibble * hashItemBytes
	} else {
		for range nibble {
			at += itemLength(f.payload[at])
		}
	}
	return f.payload[at : at+itemLength(f.payload[at])]
}

func fieldsOf(enc []byte) fields {
	list, _, _ := rlp.SplitList(enc)
	_, first, rest, _ := rlp.Split(list)
	_, second, more, _ := rlp.Split(rest)
	switch {
	case len(more) > 0:
		return fields{payload: list}
	case segment(first).isLeaf():
		return fields{segment: first, payload: second}
	default:
		return fields{segment: first, payload: rest}
	}
}

var (
	errNotNode    = errors.New("not a leaf, an extension or a branch")
	errBadItem    = errors.New("a child is neither a hash nor an embedded node")
	errBadSegment = errors.New("malformed path")
	errBadDepth   = errors.New("its keys are not 32 bytes long")
)

// checkNode checks that enc is a node, and one that can stand at a depth.
func checkNode(enc []byte, depth int) error {
	list, trailing, err := rlp.SplitList(enc)
	if err != nil || len(trailing) > 0 {
		return errNotNode
	}
	kind, first, rest, err := rlp.Split(list)
	if err != nil {
		return errNotNode
	}
	secondKind, second, more, err := rlp.Split(rest)
	switch {
	case err != nil:
		return errNotNode
	case len(more) > 0:
		return checkBranch(list, depth)
	case kind == rlp.List || len(first) == 0 || first[0] > leafFlag|oddFlag|0xf || first[0]&oddFlag == 0 && first[0]&0xf != 0:
		return errBadSegment
	}
	end := depth + segment(first).nibbles()
	if segment(first).isLeaf() {
		if secondKind == rlp.List || len(second) == 0 {
			return errNotNode
		}
		if end != keyNibbles {
			return errBadDepth
		}
		return nil
	}
	if end == depth || end >= keyNibbles {
		return errBadDepth
	}
	if item(rest).isEmpty() {
		return errBadItem
	}
	_, err = checkItem(rest, end)
	return err
}

func checkBranch(items []byte, depth int) (err error) {
	if depth >= keyNibbles {
		return errBadDepth
	}
	children := 0
	for range fanOut {
		if len(items) > 0 && items[0] != emptyItem {
			children++
		}
		if items, err = checkItem(items, depth+1); err != nil {
			return err
		}
	}
	// Where all keys have one length, no branch has a value.
	if children < 2 || len(items) != 1 || items[0] != emptyItem {
		return errNotNode
	}
	return nil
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
			return items[n:], checkNode(items[:n], depth)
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
	const longestShort = 55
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
