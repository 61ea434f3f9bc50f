package input

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/ethereum/go-ethereum/common"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// The Parquet library allocates whatever sizes a file claims, so one damaged
// byte could exhaust memory. These checks compare the claims with the file first.

// checkFooter checks that the metadata, and every list in it, fits the file.
func checkFooter(file io.ReaderAt, size int64) error {
	var tail [8]byte // the footer's length, and the magic
	end := size - int64(len(tail))
	if _, err := file.ReadAt(tail[:], max(end, 0)); err != nil || !bytes.HasSuffix(tail[:], parquetMagic) {
		return errCutShort
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if length > min(end, MaxRecord) {
		return fmt.Errorf("it claims %d bytes of metadata", length)
	}
	footer := make([]byte, length)
	if _, err := file.ReadAt(footer, end-length); err != nil {
		return err
	}
	// Decoding into a struct with no fields walks everything and keeps nothing.
	return thrift.NewDecoder(new(thrift.CompactProtocol).NewReaderFromBytes(footer)).Decode(new(struct{}))
}

// checkColumns refuses columns that are not safe to unpack.
func checkColumns(table *parquet.File, columns []*parquet.Column) error {
	size := float64(table.NumRows()) * common.AddressLength // however well a row packs
	for _, group := range table.Metadata().RowGroups {
		for _, column := range columns {
			chunk := &group.Columns[column.Index()].MetaData
			// The library's LZ4 decoder loses pages that hardly shrank, and
			// never stops growing its buffer on damaged ones.
			if chunk.Codec == format.Lz4Raw || chunk.Codec == format.Lz4 {
				return errors.New("LZ4 is not supported in Parquet: write the file with snappy, zstd or gzip")
			}
			unpacked, err := checkPages(table, chunk, min(group.NumRows, table.NumRows()))
			if err != nil {
				return fmt.Errorf("damaged Parquet column %q: %w", column.Name(), err)
			}
			size += float64(unpacked)
		}
	}
	if size > freeExpansion+maxExpansion*float64(table.Size()) {
		return fmt.Errorf("its columns unpack to more than %d MiB plus %d times its size", freeExpansion>>20, maxExpansion)
	}
	return nil
}

// checkPages reads the headers of a chunk's pages, and returns their unpacked size.
func checkPages(table *parquet.File, chunk *format.ColumnMetaData, rows int64) (unpacked int64, err error) {
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset != 0 {
		start = chunk.DictionaryPageOffset
	}
	in := bufio.NewReader(io.NewSectionReader(table, start, chunk.TotalCompressedSize))
	headers := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(in))
	for {
		if _, err := in.Peek(1); errors.Is(err, io.EOF) {
			return unpacked, nil
		}
		var page format.PageHeader
		if err := headers.Decode(&page); err != nil {
			return 0, err
		}
		if page.UncompressedPageSize < 0 || page.UncompressedPageSize > MaxDocument {
			return 0, fmt.Errorf("a page claims %d bytes, and the limit is %d MiB", page.UncompressedPageSize, MaxDocument>>20)
		}
		values := max(page.DataPageHeader.V.NumValues, page.DataPageHeaderV2.V.NumValues)
		if int64(values) > rows || page.DictionaryPageHeader.V.NumValues > page.UncompressedPageSize {
			return 0, errors.New("a page claims more values than it can have")
		}
		if _, err := in.Discard(int(page.CompressedPageSize)); err != nil {
			return 0, errCutShort
		}
		unpacked += int64(page.UncompressedPageSize)
	}
}
