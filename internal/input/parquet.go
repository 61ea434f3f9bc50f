package input

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math/big"
	"strconv"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/math"
	"github.com/parquet-go/parquet-go"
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

func (f *File) eachParquet(ctx context.Context, visit func(*Record) error) error {
	return f.withParquet(ctx, func(table *parquet.File, row *Record, columns []*parquet.Column) error {
		if err := checkColumns(table, columns); err != nil {
			return err
		}
		cursors := make([]parquetCursor, len(columns))
		for i, column := range columns {
			cursors[i] = parquetCursor{pages: column.Pages(), buffer: make([]parquet.Value, 256)}
			defer cursors[i].pages.Close()
			if logical := column.Type().LogicalType(); logical != nil {
				cursors[i].logical = logical.Value
			}
		}
		for n := int64(1); n <= table.NumRows(); n++ {
			if n%1024 == 0 || n == table.NumRows() {
				if err := ctx.Err(); err != nil {
					return err
				}
				f.read.Store(int64(float64(f.size) * float64(n) / float64(table.NumRows())))
			}
			for i := range cursors {
				text, err := cursors[i].next()
				if err != nil {
					return fmt.Errorf("row %d: damaged Parquet column %q: %w", n, columns[i].Name(), err)
				}
				row.Members[i].Value = cell(text)
			}
			if err := visit(row); err != nil {
				return fmt.Errorf("row %d: %w", n, err)
			}
		}
		return nil
	})
}

// parquetCursor reads one column, a page at a time.
type parquetCursor struct {
	logical        format.LogicalTypeValue // nil for a bare physical type
	pages          parquet.Pages
	page           parquet.Page
	values         parquet.ValueReader
	buffer, unread []parquet.Value
	text           []byte
}

// next returns the next value as a CSV file would have it.
func (c *parquetCursor) next() ([]byte, error) {
	for len(c.unread) == 0 {
		if err := c.fill(); err != nil {
			return nil, err
		}
	}
	value := c.unread[0]
	c.unread = c.unread[1:]
	c.text = appendParquetValue(c.text[:0], value, c.logical)
	return c.text, nil
}

func (c *parquetCursor) fill() (err error) {
	if c.values == nil {
		parquet.Release(c.page)
		if c.page, err = c.pages.ReadPage(); errors.Is(err, io.EOF) {
			return errCutShort
		} else if err != nil {
			return err
		}
		c.values = c.page.Values()
	}
	n, err := c.values.ReadValues(c.buffer)
	c.unread = c.buffer[:n]
	switch {
	case errors.Is(err, io.EOF):
		c.values, err = nil, nil
	case err == nil && n == 0:
		err = io.ErrNoProgress
	}
	return err
}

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
