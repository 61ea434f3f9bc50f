package input

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strconv"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

var parquetMagic = []byte("PAR1")

// withParquet calls use with the open table, a row of the columns worth
// reading, and those columns.
func (f *File) withParquet(ctx context.Context, use func(*parquet.File, *Record, []*parquet.Column) error) (err error) {
	in, err := f.open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	stored, size := in.stored, f.size
	if in.gzipped { // Parquet is read from its end
		unpacked, err := NewTempFile()
		if err != nil {
			return err
		}
		defer unpacked.Close()
		if size, err = io.Copy(unpacked, in); err != nil {
			return err
		}
		stored = unpacked
	}
	defer func() { // the library trusts the file's own sizes and offsets
		if failure := recover(); failure != nil {
			err = fmt.Errorf("damaged Parquet file: %v", failure)
		}
	}()
	if err := checkFooter(stored, size); err != nil {
		return fmt.Errorf("damaged Parquet file: %w", err)
	}
	table, err := parquet.OpenFile(stored, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return fmt.Errorf("damaged Parquet file: %w", err)
	}
	var (
		names           []string
		plain, selected []*parquet.Column
	)
	for _, column := range table.Root().Columns() {
		if column.Leaf() && !column.Repeated() {
			names, plain = append(names, column.Name()), append(plain, column)
		}
	}
	row, places := project(names)
	for _, place := range places {
		selected = append(selected, plain[place])
	}
	return use(table, &Record{Object: row}, selected)
}

// checkFooter checks that the metadata, and every list in it, fits the file:
// the library allocates whatever sizes it claims.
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

func (f *File) eachParquet(ctx context.Context, visit func(*Record) error) error {
	return f.withParquet(ctx, func(table *parquet.File, row *Record, columns []*parquet.Column) error {
		var n int64
		texts := make([][]byte, len(columns))
		logical := make([]format.LogicalTypeValue, len(columns))
		for i, column := range columns {
			if annotation := column.Type().LogicalType(); annotation != nil {
				logical[i] = annotation.Value
			}
		}
		return eachParquetRow(table, columns, func(values []parquet.Value) error {
			if n++; n%1024 == 0 || n == table.NumRows() {
				if err := ctx.Err(); err != nil {
					return err
				}
				f.read.Store(int64(float64(f.size) * float64(n) / float64(table.NumRows())))
			}
			for i, value := range values {
				texts[i] = appendParquetValue(texts[i][:0], value, logical[i])
				row.Members[i].Value = cell(texts[i])
			}
			return visit(row)
		})
	})
}

// eachParquetRow visits the values that each row has in the given flat columns.
func eachParquetRow(table *parquet.File, columns []*parquet.Column, visit func([]parquet.Value) error) error {
	unpacker, err := newUnpacker(table.Size())
	if err != nil {
		return err
	}
	defer unpacker.close()
	if err := checkRowGroups(table, columns); err != nil {
		return err
	}
	// However well a row packs, it stands for an address.
	if err := unpacker.reserve(float64(table.NumRows()) * common.AddressLength); err != nil {
		return err
	}
	var n int64
	readers, values := make([]parquetColumn, len(columns)), make([]parquet.Value, len(columns))
	for _, group := range table.Metadata().RowGroups {
		for i, column := range columns {
			readers[i] = parquetColumn{Column: column, pages: newParquetPages(table, &group.Columns[column.Index()].MetaData, unpacker)}
		}
		for range group.NumRows {
			n++
			for i := range readers {
				if values[i], err = readers[i].next(); errors.Is(err, errCodec) {
					return err
				} else if err != nil {
					return fmt.Errorf("row %d: damaged Parquet column %q: %w", n, columns[i].Name(), err)
				}
			}
			if err := visit(values); err != nil {
				return fmt.Errorf("row %d: %w", n, err)
			}
		}
	}
	return nil
}

// checkRowGroups compares the file's, the groups' and the columns' counts of
// rows. If one were too low, rows would be lost without a word.
func checkRowGroups(table *parquet.File, columns []*parquet.Column) error {
	errCounts := errors.New("damaged Parquet file: its counts of rows disagree")
	left := table.NumRows()
	for _, group := range table.Metadata().RowGroups {
		if left -= group.NumRows; group.NumRows < 0 || left < 0 {
			return errCounts
		}
		for _, column := range columns {
			if group.Columns[column.Index()].MetaData.NumValues != group.NumRows {
				return errCounts
			}
		}
	}
	if left != 0 {
		return errCounts
	}
	return nil
}

// appendParquetValue writes a value as a CSV file would have it. The logical
// type is nil for a bare physical one.
func appendParquetValue(text []byte, value parquet.Value, logical format.LogicalTypeValue) []byte {
	decimal, isDecimal := logical.(*format.DecimalType)
	switch value.Kind() {
	case parquet.Int32, parquet.Int64:
		if isDecimal {
			return appendDecimal(text, big.NewInt(value.Int64()), decimal.Scale)
		}
		return strconv.AppendInt(text, value.Int64(), 10)
	case parquet.ByteArray, parquet.FixedLenByteArray:
		data := value.ByteArray()
		if isDecimal && len(data) <= common.HashLength {
			return appendDecimal(text, new(big.Int).SetBytes(data), decimal.Scale)
		}
		if logical == nil && (len(data) == common.AddressLength || len(data) == common.HashLength) {
			return hex.AppendEncode(append(text, "0x"...), data)
		}
		return append(text, data...)
	case parquet.Double: // what pandas makes of integers with nulls among them
		return strconv.AppendFloat(text, value.Double(), 'f', -1, 64)
	}
	if value.IsNull() {
		return text
	}
	return append(text, value.String()...)
}

func appendDecimal(text []byte, unscaled *big.Int, scale int32) []byte {
	const maxScale = 77 // digits in 256 bits
	divisor := math.BigPow(10, int64(min(max(scale, 0), maxScale)))
	return append(text, new(big.Rat).SetFrac(unscaled, divisor).RatString()...)
}
