package statecache

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/shallownode/shallownode/internal/keccak"
	"github.com/shallownode/shallownode/proof"
)

// Format 2 is a run of parts, each with some keys and a compact witness.
//
// The keys come in the order of the tries, not of the cache, and each says what
// its rank is. So a part covers one stretch of the state, and its witness needs
// only the nodes that the proof of the key before it did not have:
//
//	            root            part 1: root, A, a1, a2
//	           ╱    ╲           part 2: a3, B, b1
//	          A      B
//	        ╱ │ ╲    │
//	      a1 a2 a3   b1
//
// Every node is sent once, and is verified as soon as it arrives, because its
// parent has come before. Neither side holds more than one part, besides the
// cache and a list of its keys.

const (
	// A part ends once it has this many keys, or this many bytes of nodes or code.
	partKeys  = 1024
	partBytes = 1 << 20

	// What a reader takes. A part may have a code of any size besides.
	maxPartKeys  = 4 * partKeys
	maxPartBytes = 4 * partBytes
	// maxKeyBytes bounds a whole snapshot, so that surplus cannot make it endless.
	// A key would need thirty full branches to itself to come near it.
	maxKeyBytes = 16 << 10
)

// WriteSnapshot writes the cache in format 2, which [ReadSnapshot] reads. It
// holds about a megabyte of it at a time, and 64 bytes for each entry. The only
// errors are those of w.
func (c *Cache) WriteSnapshot(w io.Writer) error {
	out := snapshotWriter{cache: c, w: w}
	if _, err := w.Write(binary.AppendUvarint([]byte{streamFormat}, uint64(c.Len()))); err != nil {
		return err
	}
	for _, e := range c.inTrieOrder() {
		if err := out.writeKey(&e); err != nil {
			return err
		}
	}
	if err := out.writeCode(); err != nil {
		return err
	}
	_, err := w.Write([]byte{0, 0}) // a part of nothing ends the snapshot
	return err
}

// orderedEntry is an entry with what sorts it: the first bytes of its paths.
// Where those tie, the order may not be the tries', which only repeats a node.
type orderedEntry struct {
	owner       *account
	name        common.Hash // the slot, or the address in the first 20 bytes
	accountPath uint64
	slotPath    uint32 // 0 for the account itself, and never for a slot
	rank        uint32
	age         uint64
}

func (c *Cache) inTrieOrder() []orderedEntry {
	entries := make([]orderedEntry, 0, c.Len())
	for key, e := range c.entries.All() {
		o := orderedEntry{owner: e.account, rank: uint32(len(entries)), age: c.age(e)}
		if key.IsSlot {
			path := keccak.Sum(key.Slot[:])
			o.owner, o.name, o.slotPath = c.account(key.Address), key.Slot, max(binary.BigEndian.Uint32(path[:]), 1)
		} else {
			copy(o.name[:], key.Address[:])
		}
		o.accountPath = binary.BigEndian.Uint64(o.owner.key[:])
		entries = append(entries, o)
	}
	slices.SortFunc(entries, func(a, b orderedEntry) int {
		switch {
		case a.accountPath != b.accountPath:
			return cmp.Compare(a.accountPath, b.accountPath)
		case a.owner != b.owner:
			return a.owner.key.Cmp(b.owner.key)
		}
		return cmp.Compare(a.slotPath, b.slotPath)
	})
	return entries
}

type snapshotWriter struct {
	cache *Cache
	w     io.Writer

	lastAccount, lastSlot [][]byte // the proofs of the keys before

	keys  []byte
	count int
	part  proof.Witness
	bytes int
}

func (s *snapshotWriter) writeKey(e *orderedEntry) error {
	if e.slotPath == 0 {
		s.keys = binary.AppendUvarint(binary.AppendUvarint(s.keys, uint64(e.rank)<<1), e.age)
		s.keys = append(s.keys, e.name[:common.AddressLength]...)
		s.lastAccount, s.lastSlot = s.addProof(s.cache.trie, e.owner.key, s.lastAccount), nil
	} else {
		s.keys = binary.AppendUvarint(binary.AppendUvarint(s.keys, uint64(e.rank)<<1|1), e.age)
		s.keys = append(s.keys, e.name[:]...)
		s.lastSlot = s.addProof(e.owner.storage.trie, keccak.Sum(e.name[:]), s.lastSlot)
	}
	s.count++
	return s.flushIfFull()
}

// addProof adds the nodes of a key's proof from where it parts from the last.
func (s *snapshotWriter) addProof(trie proof.Trie, path common.Hash, last [][]byte) [][]byte {
	nodes, err := trie.Prove(path, nil)
	if err != nil {
		panic(fmt.Sprintf("statecache: a cached key has no proof: %v", err))
	}
	for depth, node := range nodes {
		if depth >= len(last) || !bytes.Equal(node, last[depth]) {
			s.part.Nodes, s.bytes, last = append(s.part.Nodes, node), s.bytes+len(node), nil
		}
	}
	return nodes
}

// writeCode writes all code, and what is left of the last part.
func (s *snapshotWriter) writeCode() error {
	for _, held := range s.cache.codes.byHash.All() {
		s.part.Codes, s.bytes = append(s.part.Codes, held.bytes), s.bytes+len(held.bytes)
		if err := s.flushIfFull(); err != nil {
			return err
		}
	}
	return s.flush()
}

func (s *snapshotWriter) flushIfFull() error {
	if s.count < partKeys && s.bytes < partBytes {
		return nil
	}
	return s.flush()
}

func (s *snapshotWriter) flush() error {
	if s.count == 0 && len(s.part.Codes) == 0 {
		return nil
	}
	witness := s.part.EncodeCompact()
	lengths := binary.AppendUvarint(binary.AppendUvarint(nil, uint64(len(s.keys))), uint64(len(witness)))
	for _, section := range [][]byte{lengths, s.keys, witness} {
		if _, err := s.w.Write(section); err != nil {
			return err
		}
	}
	s.keys, s.count, s.bytes, s.part = s.keys[:0], 0, 0, proof.Witness{Nodes: s.part.Nodes[:0]}
	return nil
}

func (r *restorer) readStream(in *bufio.Reader) error {
	count, err := binary.ReadUvarint(in)
	if err != nil {
		return cutShort(err)
	}
	if err := r.expect(count); err != nil {
		return err
	}
	// Code of a few bytes each takes more than its length to list.
	codeBytes := 2 * uint64(min(r.cache.settings.CodeBytes, maxWholeBytes/4))
	s := snapshotReader{in: in, partLimit: maxPartBytes + codeBytes, allowance: maxPartBytes + codeBytes + count*maxKeyBytes}
	for number := 1; ; number++ {
		keys, witness, err := s.readPart()
		if err == nil && len(keys)+len(witness) == 0 {
			return s.readEnd()
		}
		if err == nil {
			err = r.addPart(keys, witness, int(s.partLimit))
		}
		if err != nil {
			return fmt.Errorf("part %d: %w", number, err)
		}
	}
}

type snapshotReader struct {
	in        *bufio.Reader
	partLimit uint64
	allowance uint64 // the bytes that may yet come
	buf       []byte
}

// readPart returns sections that are valid until the next call.
func (s *snapshotReader) readPart() (keys, witness []byte, err error) {
	var lengths [2]uint64
	for i := range lengths {
		if lengths[i], err = binary.ReadUvarint(s.in); err != nil {
			return nil, nil, cutShort(err)
		}
	}
	size, limit := lengths[0]+lengths[1], min(s.partLimit, s.allowance)
	if max(lengths[0], lengths[1], size) > limit {
		return nil, nil, fmt.Errorf("it is longer than the %d bytes that the keys and code can need", limit)
	}
	s.allowance -= size
	s.buf = slices.Grow(s.buf[:0], int(size))[:size]
	if _, err := io.ReadFull(s.in, s.buf); err != nil {
		return nil, nil, cutShort(err)
	}
	return s.buf[:lengths[0]], s.buf[lengths[0]:], nil
}

func (s *snapshotReader) readEnd() error {
	switch _, err := s.in.ReadByte(); {
	case err == nil:
		return errors.New("data after its end")
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("it is cut short")
	}
	return err
}

// addPart keeps nothing of its arguments: tries and code take copies.
func (r *restorer) addPart(keys, witness []byte, limit int) error {
	entries, err := r.decodeKeys(keys)
	if err != nil {
		return err
	}
	parts, src, err := proof.OpenWitness(witness, limit)
	if err != nil {
		return err
	}
	if err := r.addCode(parts.Codes); err != nil {
		return err
	}
	return r.addKeys(entries, src)
}

var errBadKeys = errors.New("its keys are malformed, or too many")

func (r *restorer) decodeKeys(enc []byte) ([]snapshotEntry, error) {
	entries := make([]snapshotEntry, 0, min(len(enc)/common.AddressLength, partKeys))
	for address := r.address; len(enc) > 0; {
		var numbers [2]uint64
		for i := range numbers {
			var n int
			if numbers[i], n = binary.Uvarint(enc); n <= 0 {
				return nil, errBadKeys
			}
			enc = enc[n:]
		}
		e := snapshotEntry{Key: Key{IsSlot: numbers[0]&1 == 1}, rank: numbers[0] >> 1, age: numbers[1]}
		name := address[:]
		if e.IsSlot {
			name = e.Slot[:]
		}
		if len(enc) < len(name) || len(entries) == maxPartKeys {
			return nil, errBadKeys
		}
		enc = enc[copy(name, enc):]
		e.Address = address
		entries = append(entries, e)
	}
	return entries, nil
}
