package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/andybalholm/brotli"
	"github.com/golang/snappy"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"

	"github.com/shallownode/shallownode/internal/formats/stream"
)

// The Parquet library's own page reader allocates whatever sizes a file claims,
// prints warnings, and loses LZ4 pages that hardly shrank. So pages are read
// here, and the library is given only values whose size is known.

// maxPageHeader leaves ample room for the statistics of addresses and numbers.
const maxPageHeader = 16 << 10

var (
	errCodec     = errors.New("its compression is not supported: write the file with snappy, gzip, zstd, brotli or LZ4_RAW")
	errPageCount = errors.New("a page claims more values than it can have")
)

// parquetPages reads the pages of one column in one row group.
type parquetPages struct {
	stored   *io.SectionReader
	offset   int64
	codec    format.CompressionCodec
	rows     int64 // that the data pages have yet to bring
	unpacker *unpacker

	packed, unpacked buffer
}

// buffer is memory that serves one page after another.
type buffer []byte

func (b *buffer) take(size int) []byte {
	*b = slices.Grow((*b)[:0], size)[:size]
	return *b
}

// parquetPage is an unpacked page. It is valid until the next is read.
type parquetPage struct {
	isDictionary bool
	count        int32 // of values, nulls included
	encoding     format.Encoding
	levels, data []byte
}

func newParquetPages(table *parquet.File, chunk *format.ColumnMetaData, u *unpacker) *parquetPages {
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	stored := io.NewSectionReader(table, start, min(chunk.TotalCompressedSize, table.Size()))
	return &parquetPages{stored: stored, codec: chunk.Codec, rows: chunk.NumValues, unpacker: u}
}

func (p *parquetPages) next(optional bool) (page parquetPage, err error) {
	header, packed, err := p.read()
	if err != nil {
		return page, err
	}
	switch size := int(header.UncompressedPageSize); header.Type {
	case format.DictionaryPage:
		page = parquetPage{isDictionary: true, count: header.DictionaryPageHeader.V.NumValues, encoding: format.Plain}
		page.data, err = p.unpacker.unpack(&p.unpacked, p.codec, packed, size)
		return page, err
	case format.DataPage:
		page, err = p.firstVersion(header.DataPageHeader.V, packed, size, optional)
	case format.DataPageV2:
		page, err = p.secondVersion(header.DataPageHeaderV2.V, packed, size)
	default:
		err = fmt.Errorf("a page has the unknown type %d", int(header.Type))
	}
	if p.rows -= int64(page.count); err == nil && (page.count < 0 || p.rows < 0) {
		err = errPageCount
	}
	return page, err
}

// firstVersion reads a page whose levels are packed with its values.
func (p *parquetPages) firstVersion(header format.DataPageHeader, packed []byte, size int, optional bool) (page parquetPage, err error) {
	page = parquetPage{count: header.NumValues, encoding: header.Encoding}
	if page.data, err = p.unpacker.unpack(&p.unpacked, p.codec, packed, size); err != nil || !optional {
		return page, err
	}
	if header.DefinitionLevelEncoding != format.RLE {
		return page, errors.New("its nulls are not run-length encoded")
	}
	const lengthBytes = 4
	if len(page.data) < lengthBytes || int64(binary.LittleEndian.Uint32(page.data)) > int64(len(page.data)-lengthBytes) {
		return page, stream.ErrCutShort
	}
	end := lengthBytes + binary.LittleEndian.Uint32(page.data)
	page.levels, page.data = page.data[lengthBytes:end], page.data[end:]
	return page, nil
}

// secondVersion reads a page whose levels stand unpacked before its values.
func (p *parquetPages) secondVersion(header format.DataPageHeaderV2, packed []byte, size int) (page parquetPage, err error) {
	start := int(header.RepetitionLevelsByteLength)
	end := start + int(header.DefinitionLevelsByteLength)
	if start < 0 || end < start || end > min(len(packed), size) {
		return page, stream.ErrCutShort
	}
	codec := p.codec
	if header.IsCompressed.Valid && !header.IsCompressed.V {
		codec = format.Uncompressed
	}
	page = parquetPage{count: header.NumValues, encoding: header.Encoding, levels: packed[start:end]}
	page.data, err = p.unpacker.unpack(&p.unpacked, codec, packed[end:], size-end)
	return page, err
}

// read returns the next page as it is stored.
func (p *parquetPages) read() (header format.PageHeader, packed []byte, err error) {
	start := p.packed.take(maxPageHeader)
	n, err := p.stored.ReadAt(start, p.offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return header, nil, err
	}
	if n == 0 {
		return header, nil, stream.ErrCutShort
	}
	in := new(thrift.CompactProtocol).NewReaderFromBytes(start[:n])
	if err := thrift.NewDecoder(in).Decode(&header); err != nil {
		return header, nil, err
	}
	p.offset += int64(in.BytesRead())
	if size := header.UncompressedPageSize; size < 0 || size > stream.MaxDocument {
		return header, nil, fmt.Errorf("a page claims %d bytes, and the limit is %d MiB", size, stream.MaxDocument>>20)
	}
	if size := int64(header.CompressedPageSize); size < 0 || size > p.stored.Size()-p.offset {
		return header, nil, stream.ErrCutShort
	}
	packed = p.packed.take(int(header.CompressedPageSize))
	if n, _ := p.stored.ReadAt(packed, p.offset); n < len(packed) {
		return header, nil, stream.ErrCutShort
	}
	p.offset += int64(len(packed))
	if header.CRC != 0 && uint32(header.CRC) != crc32.ChecksumIEEE(packed) {
		return header, nil, errors.New("a page does not match its checksum")
	}
	return header, packed, nil
}

// unpacker undoes the compression of a file's pages, up to the limit on expansion.
type unpacker struct {
	room float64
	zstd *zstd.Decoder
}

// newUnpacker prepares for a file of the given size. The caller must close it.
func newUnpacker(fileSize int64) (*unpacker, error) {
	decoder, err := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true))
	return &unpacker{room: stream.FreeExpansion + stream.MaxExpansion*float64(fileSize), zstd: decoder}, err
}

func (u *unpacker) close() { u.zstd.Close() }

func (u *unpacker) reserve(bytes float64) error {
	if u.room -= bytes; u.room < 0 {
		return fmt.Errorf("its columns unpack to more than %d MiB plus %d times its size", stream.FreeExpansion>>20, stream.MaxExpansion)
	}
	return nil
}

// unpack returns exactly size bytes, and never takes memory for more.
func (u *unpacker) unpack(into *buffer, codec format.CompressionCodec, packed []byte, size int) (data []byte, err error) {
	if err := u.reserve(float64(size)); err != nil || size == 0 {
		return nil, err
	}
	n := len(packed)
	if data = packed; codec != format.Uncompressed {
		data = into.take(size)
		if n, err = u.decompress(codec, data, packed); err != nil {
			return nil, err
		}
	}
	if n != size {
		return nil, fmt.Errorf("a page does not unpack to the %d bytes that it claims", size)
	}
	return data, nil
}

// decompress fills data, and returns how long it should have been, as far as
// that shows without unpacking more.
func (u *unpacker) decompress(codec format.CompressionCodec, data, packed []byte) (n int, err error) {
	var in io.Reader
	switch codec {
	case format.Snappy:
		if n, err = snappy.DecodedLen(packed); err == nil && n == len(data) {
			_, err = snappy.Decode(data, packed)
		}
		return n, err
	case format.Zstd:
		unpacked, err := u.zstd.DecodeAll(packed, data[:0:len(data)])
		return copy(data, unpacked), err
	case format.Lz4Raw:
		return lz4.UncompressBlock(packed, data)
	case format.Brotli:
		in = brotli.NewReader(bytes.NewReader(packed))
	case format.Gzip:
		if in, err = gzip.NewReader(bytes.NewReader(packed)); err != nil {
			return 0, err
		}
	default:
		return 0, errCodec
	}
	if n, err = io.ReadFull(in, data); err != nil {
		return n, err
	}
	surplus, err := io.Copy(io.Discard, io.LimitReader(in, 1)) // which also verifies gzip's checksum
	return n + int(surplus), err
}
