// Package era1 reads the blocks of era1 history archives.
package era1

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/golang/snappy"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// An era1 file is a run of entries, each a type (2 bytes), a length (4), two
// zero bytes and the data, all little-endian:
//
//	version, (header, body, receipts, total difficulty)*, other*, accumulator, index
//
// go-ethereum's reader is internal to it, and needs a file that can seek.
const (
	era1Version     = 0x3265
	era1Header      = 0x03
	era1Body        = 0x04
	era1Difficulty  = 0x06
	era1Accumulator = 0x07
	era1Index       = 0x3266

	era1EntryHead = 8
)

// Magic is the version entry and the type of the first header. The beacon
// chain's era files go on differently.
var Magic = []byte{0x65, 0x32, 0, 0, 0, 0, 0, 0, era1Header, 0}

// era1Reader turns entries into blocks. It skips receipts, which validation
// computes afresh.
type era1Reader struct {
	visit   func(*record.Record) error
	unpack  *snappy.Reader
	header  []byte // waiting for its body
	indexed bool   // the last entry was an index

	// Since the version entry.
	blocks   int
	latest   common.Hash   // of a block
	records  []common.Hash // the root of each block's hash and total difficulty
	verified bool          // the accumulator covers all blocks
}

// Each visits the blocks of a file, each in its usual RLP.
func Each(in *bufio.Reader, visit func(*record.Record) error) error {
	e := era1Reader{visit: visit, unpack: snappy.NewReader(nil)}
	var data bytes.Buffer
	for offset := 0; ; offset += era1EntryHead + data.Len() {
		kind, err := readEra1Entry(in, &data)
		switch {
		case errors.Is(err, io.EOF) && e.indexed:
			return nil
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			err = stream.ErrCutShort
		case err == nil:
			err = e.entry(kind, data.Bytes())
		}
		if err != nil {
			return fmt.Errorf("entry at byte %d: %w", offset, err)
		}
	}
}

func readEra1Entry(in io.Reader, data *bytes.Buffer) (kind uint16, err error) {
	var head [era1EntryHead]byte
	if _, err := io.ReadFull(in, head[:]); err != nil {
		return 0, err
	}
	size := binary.LittleEndian.Uint32(head[2:])
	switch {
	case head[6] != 0 || head[7] != 0:
		return 0, errors.New("its reserved bytes are not zero")
	case size > stream.MaxRecord:
		return 0, stream.TooLarge(stream.MaxRecord)
	}
	data.Reset()
	if _, err = io.CopyN(data, in, int64(size)); errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return binary.LittleEndian.Uint16(head[:]), err
}

func (e *era1Reader) entry(kind uint16, data []byte) (err error) {
	e.indexed = kind == era1Index
	if (kind == era1Body) != (e.header != nil) {
		return errors.New("headers and bodies do not alternate, as they do in era1; the later formats, EraE and Ere, are not read")
	}
	switch kind {
	case era1Version:
		e.blocks, e.records, e.verified = 0, e.records[:0], false
	case era1Header:
		if e.blocks == era1MaxBlocks {
			return fmt.Errorf("more than the %d blocks that era1 allows", era1MaxBlocks)
		}
		e.header, err = e.decompress(data)
	case era1Body:
		return e.block(data)
	case era1Difficulty:
		if len(data) != common.HashLength || len(e.records) != e.blocks-1 {
			return errors.New("each block needs one total difficulty, of 32 bytes")
		}
		e.records = append(e.records, hashPair(e.latest, common.Hash(data)))
	case era1Accumulator:
		if e.verified = len(e.records) == e.blocks && bytes.Equal(data, accumulate(e.records).Bytes()); !e.verified {
			return errors.New("the accumulator is not that of the blocks before it")
		}
	case era1Index: // the first block's number, an offset a block, the count
		if len(data) != 8*(e.blocks+2) || binary.LittleEndian.Uint64(data[len(data)-8:]) != uint64(e.blocks) {
			return fmt.Errorf("the index does not list the blocks before it, which number %d", e.blocks)
		}
		if !e.verified {
			return errors.New("no accumulator stands between the blocks and the index")
		}
	}
	return err
}

// block joins the waiting header and a body into a block's usual RLP.
func (e *era1Reader) block(packedBody []byte) error {
	body, err := e.decompress(packedBody)
	if err != nil {
		return err
	}
	fields, _, err := rlp.SplitList(body)
	if err != nil {
		return fmt.Errorf("damaged body: %w", err)
	}
	block, err := rlp.EncodeToBytes([]rlp.RawValue{e.header, fields})
	if err != nil {
		return err
	}
	e.latest, e.header, e.verified = crypto.Keccak256Hash(e.header), nil, false
	e.blocks++
	return record.VisitRLP(&record.Record{RLP: block}, e.visit)
}

func (e *era1Reader) decompress(data []byte) ([]byte, error) {
	e.unpack.Reset(bytes.NewReader(data))
	unpacked, err := io.ReadAll(io.LimitReader(e.unpack, stream.MaxRecord+1))
	if err == nil && len(unpacked) > stream.MaxRecord {
		err = stream.TooLarge(stream.MaxRecord)
	}
	return unpacked, err
}
