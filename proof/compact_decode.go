package proof

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/klauspost/compress/zstd"

	"github.com/shallownode/shallownode/internal/keccak"
)

var (
	errBadRecord = errors.New("malformed record")
	errOutline   = errors.New("it does not have the sizes that it states")
)

func decodeCompact(enc []byte, limit int) (*Witness, Source, error) {
	o, rest, err := splitOutline(enc[1:])
	if err != nil {
		return nil, nil, err
	}
	if o.plainBytes > limit-o.forestBytes {
		return nil, nil, tooLarge(o.plainBytes+o.forestBytes, limit)
	}
	if o.packedBytes > len(rest) || o.roots > o.forestNodes {
		return nil, nil, errOutline
	}
	if err := checkExpansion(o, 0, len(enc)); err != nil {
		return nil, nil, err
	}

	// Only the accounts that are linked to code depend on the packed section, so
	// the forest is read, and hashed up to the lowest of those, meanwhile.
	var (
		w          *Witness
		partHashes []common.Hash
		packedErr  error
		unpacking  sync.WaitGroup
	)
	unpacking.Go(func() { w, partHashes, packedErr = openPacked(rest[:o.packedBytes], o, len(enc)) })
	f, hashes := forestReader{records: rest[o.packedBytes:]}, make([]common.Hash, o.forestNodes)
	if err = f.readLevels(o); err == nil {
		f.hashLevels(hashes, f.codeLevels, len(f.ends))
	}
	unpacking.Wait()
	if packedErr != nil {
		return nil, nil, packedErr
	}
	if err != nil {
		return nil, nil, fmt.Errorf("node %d: %w", len(f.nodes), err)
	}
	for _, link := range f.codeLinks {
		if link.position >= uint64(len(w.Codes)) {
			return nil, nil, fmt.Errorf("a link to code %d: %w", link.position, errBadRecord)
		}
		copy(f.rebuilt[link.at:], partHashes[link.position][:])
	}
	f.hashLevels(hashes, 0, f.codeLevels)
	w.Nodes = append(w.Nodes, f.nodes...)
	return w, w.indexBy(append(partHashes, hashes...)), nil
}

// openPacked also returns the hashes of the section's code and nodes.
func openPacked(packed []byte, o outline, length int) (*Witness, []common.Hash, error) {
	w, err := unpack(packed, o.plainBytes)
	if err != nil {
		return nil, nil, fmt.Errorf("the packed section: %w", err)
	}
	if err := checkExpansion(o, len(w.Headers)+len(w.Codes)+len(w.Nodes), length); err != nil {
		return nil, nil, err
	}
	return w, w.hashParts(), nil
}

func checkExpansion(o outline, plainParts, length int) error {
	unpacked, parts := o.plainBytes+o.forestBytes, plainParts+o.forestNodes
	if parts > maxParts || length < leastLength(unpacked, parts) {
		return fmt.Errorf("%d bytes in %d parts are too many for a length of %d", unpacked, parts, length)
	}
	return nil
}

var unpackers = sync.Pool{New: func() any {
	// These options are valid. The last stops it at the capacity of its buffer.
	unpacker, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true))
	return unpacker
}}

// unpackSlack is spare room that lets zstd copy in whole words up to the end.
const unpackSlack = 32

func unpack(packed []byte, size int) (*Witness, error) {
	if len(packed) == 0 && size == 0 {
		return new(Witness), nil
	}
	unpacker := unpackers.Get().(*zstd.Decoder)
	defer unpackers.Put(unpacker)
	plain, err := unpacker.DecodeAll(packed, make([]byte, 0, size+unpackSlack))
	if err != nil {
		return nil, err
	}
	if len(plain) != size {
		return nil, errOutline
	}
	return decodeWitness(plain)
}

// forestReader rebuilds nodes from their records.
type forestReader struct {
	records []byte // those not yet read

	rebuilt []byte // all nodes, end to end; it never grows past its first capacity
	nodes   [][]byte
	gaps    []int32 // for each node but the roots, where in rebuilt its hash belongs
	ends    []int   // for each level, the number of nodes up to its end

	codeLinks  []codeLink
	codeLevels int // the number of levels down to the last that has a code link
}

// codeLink says where in the rebuilt nodes the hash of a code belongs.
type codeLink struct {
	at       int
	position uint64
}

func (f *forestReader) readLevels(o outline) error {
	f.rebuilt = make([]byte, 0, o.forestBytes)
	f.nodes, f.gaps = make([][]byte, 0, o.forestNodes), make([]int32, 0, o.forestNodes-o.roots)
	for end := o.roots; len(f.nodes) < end; end = o.roots + len(f.gaps) {
		if end > o.forestNodes {
			return errOutline
		}
		if f.ends = append(f.ends, end); len(f.ends) > maxLevels {
			return fmt.Errorf("more than %d levels", maxLevels)
		}
		for len(f.nodes) < end {
			start := len(f.rebuilt)
			if err := f.readNode(); err != nil {
				return err
			}
			f.nodes = append(f.nodes, slices.Clip(f.rebuilt[start:]))
		}
	}
	if len(f.nodes) != o.forestNodes || len(f.rebuilt) != o.forestBytes {
		return errOutline
	}
	if slices.ContainsFunc(f.records, func(padding byte) bool { return padding != 0 }) {
		return errors.New("data after the nodes")
	}
	return nil
}

// hashLevels hashes the levels from just above bottom up to top, and fills the
// gaps of each before its turn.
func (f *forestReader) hashLevels(hashes []common.Hash, top, bottom int) {
	for level := bottom - 1; level >= top; level-- {
		end := f.ends[level]
		if level == 0 {
			keccak.SumAll(hashes[:end], f.nodes[:end])
			return
		}
		start, roots := f.ends[level-1], f.ends[0]
		keccak.SumAll(hashes[start:end], f.nodes[start:end])
		for i := start; i < end; i++ {
			*(*common.Hash)(f.rebuilt[f.gaps[i-roots]:]) = hashes[i]
		}
	}
}

func (f *forestReader) readNode() error {
	if len(f.records) == 0 {
		return errCutShort
	}
	tag := f.records[0]
	if tag >= listPrefix {
		return f.readWhole()
	}
	f.records = f.records[1:]
	switch {
	case tag == tagBranch || tag == tagFullBranch:
		return f.readBranch(tag)
	case tag == tagExtension:
		return f.readExtension()
	case tag>>(2*formBits) == tagAccount>>(2*formBits):
		return f.readAccount(hashForm(tag>>formBits&formMask), hashForm(tag&formMask))
	}
	return errBadRecord
}

// begin writes the head of a node, if there is room for all of it.
func (f *forestReader) begin(payload int) error {
	if rlp.ListSize(uint64(payload)) > uint64(cap(f.rebuilt)-len(f.rebuilt)) {
		return errOutline
	}
	f.rebuilt = appendHead(f.rebuilt, listPrefix, payload)
	return nil
}

func (f *forestReader) take(n int) (taken []byte, err error) {
	if len(f.records) < n {
		return nil, errCutShort
	}
	taken, f.records = f.records[:n], f.records[n:]
	return taken, nil
}

func (f *forestReader) writeHash(hash []byte) {
	f.rebuilt = append(append(f.rebuilt, hashPrefix), hash...)
}

func (f *forestReader) writeGap() {
	f.gaps = append(f.gaps, int32(len(f.rebuilt)+1))
	f.rebuilt = append(f.rebuilt, hashPrefix)[:len(f.rebuilt)+hashItemBytes]
}

func (f *forestReader) readWhole() (err error) {
	var payload []byte
	if payload, f.records, err = rlp.SplitList(f.records); err != nil {
		return err
	}
	if err := f.begin(len(payload)); err != nil {
		return err
	}
	f.rebuilt = append(f.rebuilt, payload...)
	return nil
}

func (f *forestReader) readMask() (uint16, error) {
	mask, err := f.take(2)
	if err != nil {
		return 0, err
	}
	return binary.BigEndian.Uint16(mask), nil
}

func (f *forestReader) readBranch(tag byte) (err error) {
	present := uint16(1<<fanOut - 1)
	if tag == tagBranch {
		if present, err = f.readMask(); err != nil {
			return err
		}
	}
	gaps, err := f.readMask()
	if err != nil || gaps&^present != 0 {
		return errBadRecord
	}
	given, err := f.take(bits.OnesCount16(present&^gaps) * common.HashLength)
	if err != nil {
		return err
	}
	payload := fanOut + 1 + bits.OnesCount16(present)*common.HashLength
	if err := f.begin(payload); err != nil {
		return err
	}
	// Most of a witness passes through this loop, so it does without append.
	at := len(f.rebuilt)
	out := f.rebuilt[:at+payload]
	for ; at < len(out); present, gaps = present>>1, gaps>>1 {
		if present&1 == 0 {
			out[at] = emptyItem
			at++
			continue
		}
		out[at] = hashPrefix
		if gaps&1 != 0 {
			f.gaps = append(f.gaps, int32(at+1))
		} else {
			hash := common.Hash(given)
			*(*common.Hash)(out[at+1:]), given = hash, given[common.HashLength:]
		}
		at += hashItemBytes
	}
	f.rebuilt = out
	return nil
}

func (f *forestReader) readExtension() (err error) {
	var segment []byte
	if segment, f.records, err = splitRaw(f.records); err != nil {
		return err
	}
	if err := f.begin(len(segment) + hashItemBytes); err != nil {
		return err
	}
	f.rebuilt = append(f.rebuilt, segment...)
	f.writeGap()
	return nil
}

func (f *forestReader) readAccount(storage, code hashForm) (err error) {
	var segment, numbers []byte
	if segment, f.records, err = splitRaw(f.records); err != nil {
		return err
	}
	if numbers, f.records, err = splitNumbers(f.records); err != nil {
		return err
	}
	root, err := f.readHash(storage, types.EmptyRootHash[:])
	if err != nil {
		return err
	}
	codeHash, err := f.readHash(code, types.EmptyCodeHash[:])
	if err != nil {
		return err
	}
	// The leaf's value is a string that holds the account's list.
	fields := len(numbers) + 2*hashItemBytes
	value := rlp.ListSize(uint64(fields))
	if err := f.begin(len(segment) + int(rlp.ListSize(value))); err != nil {
		return err
	}
	f.rebuilt = appendHead(append(f.rebuilt, segment...), emptyItem, int(value))
	f.rebuilt = append(appendHead(f.rebuilt, listPrefix, fields), numbers...)
	if storage == formLinked {
		f.writeGap()
	} else {
		f.writeHash(root)
	}
	if code == formLinked {
		return f.readCodeLink()
	}
	f.writeHash(codeHash)
	return nil
}

// readHash returns nil for a hash that is linked.
func (f *forestReader) readHash(form hashForm, empty []byte) ([]byte, error) {
	switch form {
	case formEmpty:
		return empty, nil
	case formGiven:
		return f.take(common.HashLength)
	case formLinked:
		return nil, nil
	}
	return nil, errBadRecord
}

func (f *forestReader) readCodeLink() error {
	position, n := binary.Uvarint(f.records)
	if n <= 0 {
		return errBadRecord
	}
	f.records = f.records[n:]
	f.codeLinks, f.codeLevels = append(f.codeLinks, codeLink{len(f.rebuilt) + 1, position}), len(f.ends)
	f.writeHash(types.EmptyCodeHash[:]) // until the code is known
	return nil
}
