package table

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"

	"github.com/ethereum/go-ethereum/common"
	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"

	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// ParquetMagic starts and ends a Parquet file.
var ParquetMagic = []byte("PAR1")

// ErrEncrypted means that a Parquet file cannot be read without its key.
var ErrEncrypted = errors.New("encrypted Parquet, which is not read: write it again without encryption")

// withParquet calls use with the open table, its flat columns and their names.
func withParquet(ctx context.Context, f *stream.Source, use func(*parquet.File, []*parquet.Column, []string) error) (err error) {
	in, err := f.Open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	stored, size := in.Stored, f.Size
	if in.Packed { // Parquet is read from its end
		unpacked, err := stream.NewTempFile()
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
			// The cause may also be a bug in use, which only the stack shows.
			slog.Debug("Reading a Parquet file broke off", "file", f.Name, "cause", failure, "stack", string(debug.Stack()))
			err = fmt.Errorf("damaged Parquet file: %v", failure)
		}
	}()
	if err := checkFooter(stored, size); errors.Is(err, ErrEncrypted) {
		return err
	} else if err != nil {
		return fmt.Errorf("damaged Parquet file: %w", err)
	}
	table, err := parquet.OpenFile(stored, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return fmt.Errorf("damaged Parquet file: %w", err)
	}
	var (
		names []string
		flat  []*parquet.Column
	)
	for _, column := range table.Root().Columns() {
		if column.Leaf() && !column.Repeated() {
			flat = append(flat, column)
			names = append(names, column.Name())
		}
	}
	return use(table, flat, names)
}

// checkFooter checks that the metadata, and every list in it, fits the file:
// the library allocates whatever sizes it claims.
func checkFooter(file io.ReaderAt, size int64) error {
	var tail [8]byte // the footer's length, and the magic
	end := size - int64(len(tail))
	if _, err := file.ReadAt(tail[:], max(end, 0)); err != nil || !bytes.HasSuffix(tail[:], ParquetMagic) {
		return stream.ErrCutShort
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	if length > min(end, stream.MaxRecord) {
		return fmt.Errorf("it claims %d bytes of metadata", length)
	}
	footer := make([]byte, length)
	if _, err := file.ReadAt(footer, end-length); err != nil {
		return err
	}
	// Decoding walks everything, and keeps only this. A file whose footer is plain
	// has it if its columns are encrypted.
	var metadata struct {
		Encryption *struct{} `thrift:"8,optional"`
	}
	err := thrift.NewDecoder(new(thrift.CompactProtocol).NewReaderFromBytes(footer)).Decode(&metadata)
	if err == nil && metadata.Encryption != nil {
		return ErrEncrypted
	}
	return err
}

// SniffParquet matches a file's columns. Of an unknown table it also returns the
// first row.
func SniffParquet(ctx context.Context, f *stream.Source, columns schema.Columns) (layout *schema.Layout, first []record.Value, err error) {
	err = withParquet(ctx, f, func(table *parquet.File, flat []*parquet.Column, names []string) error {
		if layout = columns.Match(names); layout.Table != nil {
			return nil
		}
		// The file may be no business of ours, so its damage is not either.
		_ = eachParquetRow(table, flat, func(values []parquet.Value) error {
			for i, value := range values {
				first = append(first, newParquetCell(flat[i]).read(value).Clone())
			}
			return record.ErrStop
		})
		return nil
	})
	return layout, first, err
}

// EachParquet visits a file's rows. It unpacks only the columns that have a role.
func EachParquet(ctx context.Context, f *stream.Source, columns schema.Columns, visit func(*schema.Row) error) error {
	return withParquet(ctx, f, func(table *parquet.File, flat []*parquet.Column, names []string) error {
		var (
			row      = schema.Row{Layout: columns.Match(names)}
			selected []*parquet.Column
			roles    []int
			cells    []*parquetCell
			n        int64
		)
		if !row.IsRead() {
			return errors.New(row.Unmapped())
		}
		for role, place := range row.Places {
			if place >= 0 {
				selected, roles, cells = append(selected, flat[place]), append(roles, role), append(cells, newParquetCell(flat[place]))
			}
		}
		return eachParquetRow(table, selected, func(values []parquet.Value) error {
			if n++; n%1024 == 0 || n == table.NumRows() {
				if err := ctx.Err(); err != nil {
					return err
				}
				f.Consumed.Store(int64(float64(f.Size) * float64(n) / float64(table.NumRows())))
			}
			for i, value := range values {
				row.Cells[roles[i]] = cells[i].read(value)
			}
			return visit(&row)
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
