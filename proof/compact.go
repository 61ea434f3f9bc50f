package proof

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/ethereum/go-ethereum/rlp"
)

// The compact format leaves out every hash that the witness's own parts yield.
// A child that is in the witness is linked to its parent: the parent has a gap
// where the child's hash belongs, and the decoder fills it in. An account is
// linked in the same way to its storage's root node, and to its code.
//
// So the nodes form a forest, which is written level by level:
//
//	level 0    A [ h _ h _ ]     B [ _ h ]       the roots
//	                 │   │           │
//	level 1          C   D [ _ h ]   E           one node for each gap above,
//	                         │                   in the order of the gaps
//	level 2                  F
//
// The nodes of a level do not depend on each other. The decoder hashes them as
// one batch, from the last level up, and those hashes are also the index.
//
// All else is packed: headers, code, and any node that has no place in the
// forest make a plain witness, under zstd. docs/formats.md has the bytes.

// compactVersion is the first byte. That of a plain witness is an RLP list's.
const compactVersion = 2

// The first byte of a node's record. One that starts an RLP list starts the
// node itself, which then has no gaps.
const (
	tagBranch     = 0x00 // a mask of the children, a mask of the gaps, the other hashes
	tagFullBranch = 0x01 // the same without the first mask: all sixteen are there
	tagExtension  = 0x02 // the segment; the child is a gap
	tagAccount    = 0x10 // segment, nonce and balance; the low bits are two hashForms
)

// hashForm is how an account gives its storage root or its code hash.
type hashForm byte

const (
	formEmpty  hashForm = iota // that of no storage, or of no code
	formGiven                  // written out
	formLinked                 // a gap for storage; the code's position for code

	formBits = 2
	formMask = 1<<formBits - 1
)

// Limits that tie the cost of decoding to the length of what is decoded. The
// encoder pads a witness that would break them with zeros.
const (
	freeUnpackedBytes = 64 << 10
	maxExpansion      = 32
	freeCompactParts  = 64
	// maxLevels is enough for the deepest slot of the deepest account.
	maxLevels = 2 * (keyNibbles + 1)
)

// leastLength returns how long a compact witness must be to have so many
// unpacked bytes and parts.
func leastLength(unpacked, parts int) int {
	return max((unpacked-freeUnpackedBytes)/maxExpansion, (parts-freeCompactParts)*bytesPerPart)
}

// outline follows the version, and lets the decoder check its limits and make
// room before it unpacks anything.
type outline struct {
	plainBytes  int // of the packed section, unpacked
	packedBytes int
	forestBytes int // of the forest's nodes, rebuilt
	forestNodes int
	roots       int
}

func (o *outline) numbers() []*int {
	return []*int{&o.plainBytes, &o.packedBytes, &o.forestBytes, &o.forestNodes, &o.roots}
}

func (o *outline) appendTo(enc []byte) []byte {
	for _, number := range o.numbers() {
		enc = binary.AppendUvarint(enc, uint64(*number))
	}
	return enc
}

func splitOutline(enc []byte) (o outline, rest []byte, err error) {
	for _, number := range o.numbers() {
		value, n := binary.Uvarint(enc)
		if n <= 0 {
			return o, nil, errCutShort
		}
		if value > maxWitnessBytes {
			return o, nil, fmt.Errorf("a size of %d, over the limit of %d", value, maxWitnessBytes)
		}
		*number, enc = int(value), enc[n:]
	}
	return o, enc, nil
}

var errCutShort = errors.New("it is cut short")

// ErrTooLarge is wrapped by the error for a witness that is past the limit
// given to [OpenWitness].
var ErrTooLarge = errors.New("the witness is too large")

// OpenWitness reads what [Witness.Encode] or [Witness.EncodeCompact] wrote, and
// returns it with its index, as [Witness.Index] would. It needs no state, and
// hashes each part once. The witness may share memory with enc.
//
// The limit is on the unpacked size, which is about that of the plain format.
// Those of [DecodeWitness] apply too. Memory and time are also bounded by the
// length of enc: it may unpack to 64 KiB plus 32 times that, in 64 parts plus
// one for every 16 bytes. Every error is a [WitnessError].
func OpenWitness(enc []byte, limit int) (*Witness, Source, error) {
	w, src, err := openWitness(enc, min(limit, maxWitnessBytes))
	if err != nil {
		return nil, nil, undecodable(enc, err)
	}
	return w, src, nil
}

func openWitness(enc []byte, limit int) (*Witness, Source, error) {
	switch {
	case len(enc) == 0:
		return nil, nil, errCutShort
	case enc[0] == compactVersion:
		return decodeCompact(enc, limit)
	case enc[0] < listPrefix:
		return nil, nil, fmt.Errorf("it has format version %d, and this release reads up to version %d", enc[0], compactVersion)
	case len(enc) > limit:
		return nil, nil, tooLarge(len(enc), limit)
	}
	w, err := decodeWitness(enc)
	if err != nil {
		return nil, nil, err
	}
	return w, w.Index(), nil
}

func tooLarge(size, limit int) error {
	return fmt.Errorf("%w: %d bytes, over the limit of %d", ErrTooLarge, size, limit)
}

// splitRaw takes an RLP value, with its head, off the front of enc.
func splitRaw(enc []byte) (value, rest []byte, err error) {
	if _, _, rest, err = rlp.Split(enc); err != nil {
		return nil, nil, err
	}
	return enc[:len(enc)-len(rest)], rest, nil
}
