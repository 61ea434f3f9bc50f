package record

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// The first bytes of RLP values.
const (
	rlpAddress  = 0x80 + 20
	rlpHash     = 0x80 + 32
	rlpList     = 0xc0
	rlpLongList = 0xf8
)

// RLPContent tells what RLP holds by how it starts:
//
//	a block          [[parent's hash, uncles' hash, …
//	a witness        [[[parent's hash, uncles' hash, …
//	an access list   [[address, [ …
func RLPContent(b []byte) Content {
	for len(b) > 1 && b[0] == rlpList { // empty access lists before the first that tells
		b = b[1:]
	}
	if len(b) == 1 && b[0] == rlpList {
		return Empty
	}
	b = enterList(enterList(b))
	switch {
	case startsHeader(b):
		return Blocks
	case startsHeader(enterList(b)):
		return Witnesses
	case len(b) > 0 && b[0] == rlpAddress && (len(b) <= 21 || b[21] >= rlpList):
		return AccessLists
	}
	return Unrelated
}

func startsHeader(b []byte) bool {
	return len(b) > 0 && b[0] == rlpHash && (len(b) <= 33 || b[33] == rlpHash)
}

// enterList returns what follows the head of a list, or nil. Unlike rlp.Split
// it does not need the whole list.
func enterList(b []byte) []byte {
	switch {
	case len(b) == 0 || b[0] < rlpList:
		return nil
	case b[0] < rlpLongList:
		return b[1:]
	default:
		return b[min(len(b), 2+int(b[0]-rlpLongList)):]
	}
}

// EachRLP visits RLP lists that follow one another, each of at most limit bytes.
func EachRLP(r io.Reader, limit int64, visit func(*Record) error) error {
	values := rlp.NewStream(r, 0)
	for item := 1; ; item++ {
		kind, size, err := values.Kind()
		if errors.Is(err, io.EOF) {
			return nil
		}
		var record Record
		switch {
		case err != nil:
		case kind != rlp.List:
			err = errors.New("not an RLP list")
		case size > uint64(limit):
			err = stream.TooLarge(limit)
		default:
			if record.RLP, err = values.Raw(); err == nil {
				err = VisitRLP(&record, visit)
			} else if errors.Is(err, io.ErrUnexpectedEOF) {
				err = stream.ErrCutShort
			}
		}
		if err != nil {
			return fmt.Errorf("item %d: %w", item, err)
		}
	}
}

// VisitRLP visits a record unless it has too many values. Damage is for the
// visitor's decoder to describe.
func VisitRLP(record *Record, visit func(*Record) error) error {
	for rest, values := record.RLP, 0; len(rest) > 0; values++ {
		if values == MaxValues {
			return ErrTooManyValues
		}
		var err error
		if rest[0] >= rlpList {
			rest = enterList(rest)
		} else if _, _, rest, err = rlp.Split(rest); err != nil {
			break
		}
	}
	return visit(record)
}

// hexReader decodes hex text. It passes over white space and 0x prefixes, so
// values may stand one a line or be wrapped.
type hexReader struct {
	text   *bufio.Reader
	offset int64
}

// NewHexReader returns the bytes that a text spells in hex.
func NewHexReader(text io.Reader) io.Reader { return &hexReader{text: bufio.NewReader(text)} }

func (h *hexReader) Read(p []byte) (n int, err error) {
	for n < len(p) {
		high, err := h.next()
		if err != nil {
			return n, err
		}
		low, err := h.next()
		if errors.Is(err, io.EOF) {
			err = stream.At(h.offset-1, errors.New("odd number of hex digits"))
		}
		if err != nil {
			return n, err
		}
		if high == '0' && low|0x20 == 'x' {
			continue
		}
		if hexDigit(high) < 0 || hexDigit(low) < 0 {
			return n, stream.At(h.offset-1, fmt.Errorf("%q is not a byte in hex", []byte{high, low}))
		}
		p[n] = byte(hexDigit(high)<<4 | hexDigit(low))
		n++
	}
	return n, nil
}

func (h *hexReader) next() (byte, error) {
	for {
		c, err := h.text.ReadByte()
		if err != nil {
			return 0, err
		}
		if h.offset++; c != ' ' && c != '\t' && c != '\n' {
			return c, nil
		}
	}
}

func hexDigit(c byte) int {
	switch lower := c | 0x20; {
	case '0' <= c && c <= '9':
		return int(c - '0')
	case 'a' <= lower && lower <= 'f':
		return int(lower-'a') + 10
	}
	return -1
}
