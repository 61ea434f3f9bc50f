package spool

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/ethereum/go-ethereum/rlp"

	"github.com/shallownode/shallownode/proof"
)

// batchBytes is how much of a file is in memory at a time.
const batchBytes = 1 << 20

// Encode writes the spool as a plain witness, with the parts in their order.
func (s *Spool) Encode(w io.Writer) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	headers, err := rlp.EncodeToBytes(s.headers.items)
	if err != nil {
		return err
	}
	var codes, nodes uint64
	for _, place := range s.codes.items {
		size := rlp.ListSize(uint64(place.size)) // a string's head is as long as a list's
		if place.size == 1 {                     // but one byte may stand for itself
			code, err := s.read(place)
			if err != nil {
				return err
			}
			size = rlp.BytesSize(code)
		}
		codes += size
	}
	for _, node := range s.nodes.items {
		nodes += rlp.BytesSize(node)
	}

	// The first error of out is that of every later write, and of Flush.
	out := bufio.NewWriterSize(w, batchBytes)
	_, _ = out.Write(listHead(uint64(len(headers)) + rlp.ListSize(codes) + rlp.ListSize(nodes)))
	_, _ = out.Write(append(headers, listHead(codes)...))
	for _, place := range s.codes.items {
		code, err := s.read(place)
		if err := cmp.Or(err, rlp.Encode(out, code)); err != nil {
			return err
		}
	}
	_, _ = out.Write(listHead(nodes))
	for _, node := range s.nodes.items {
		_ = rlp.Encode(out, node)
	}
	return out.Flush()
}

// listHead returns what RLP puts before a list's content. Package rlp gives that
// only together with the content.
func listHead(content uint64) []byte {
	const shortList, longList = 0xc0, 0xf7
	digits := int(rlp.ListSize(content) - content - 1)
	if digits == 0 {
		return []byte{shortList + byte(content)}
	}
	return append([]byte{longList + byte(digits)}, binary.BigEndian.AppendUint64(nil, content)[8-digits:]...)
}

// Open reads a plain witness of any size from a file, which the spool takes over.
// An error in the file's content is a proof.WitnessError.
func Open(file *os.File) (*Spool, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	s, in := &Spool{file: file}, &counter{Reader: bufio.NewReaderSize(io.NewSectionReader(file, 0, info.Size()), batchBytes)}
	if err := s.scan(rlp.NewStream(in, uint64(info.Size())), in); err != nil {
		return nil, errors.Join(&proof.WitnessError{Damage: fmt.Errorf("%s: %w", file.Name(), err)}, file.Close())
	}
	return s, nil
}

func (s *Spool) scan(stream *rlp.Stream, in *counter) error {
	var first proof.Witness
	if _, err := stream.List(); err != nil {
		return err
	}
	if err := stream.Decode(&first.Headers); err != nil {
		return err
	}
	if err := s.Add(&first); err != nil {
		return err
	}
	err := scanParts(stream, in, func(codes [][]byte, offsets []int64) {
		for i, hash := range hashAll(codes) {
			if s.codes.add(hash, place{hash: hash, size: len(codes[i]), offset: offsets[i]}) {
				s.codeBytes += len(codes[i])
			}
		}
	})
	if err == nil {
		err = scanParts(stream, in, func(nodes [][]byte, _ []int64) {
			for i, hash := range hashAll(nodes) {
				s.addNode(hash, nodes[i])
			}
		})
	}
	return cmp.Or(err, stream.ListEnd())
}

// scanParts reads a list of strings, and hands them over in batches with their offsets.
func scanParts(stream *rlp.Stream, in *counter, take func(parts [][]byte, offsets []int64)) error {
	if _, err := stream.List(); err != nil {
		return err
	}
	for stream.MoreDataInList() {
		var parts [][]byte
		var offsets []int64
		for start := in.offset; stream.MoreDataInList() && in.offset-start < batchBytes; {
			part, err := stream.Bytes()
			if err != nil {
				return err
			}
			parts, offsets = append(parts, part), append(offsets, in.offset-int64(len(part)))
		}
		take(parts, offsets)
	}
	return stream.ListEnd()
}

// counter knows how far it has been read. As an rlp.ByteReader, it is not read ahead.
type counter struct {
	*bufio.Reader
	offset int64
}

func (c *counter) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.offset += int64(n)
	return n, err
}

func (c *counter) ReadByte() (byte, error) {
	c.offset++
	return c.Reader.ReadByte()
}
