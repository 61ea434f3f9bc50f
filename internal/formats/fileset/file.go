// Package fileset finds users' files in folders, tells their formats apart by
// content, and hands each to the reader of its format.
package fileset

import (
	"context"
	"errors"
	"fmt"

	"github.com/shallownode/shallownode/internal/formats/era1"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/schema"
	"github.com/shallownode/shallownode/internal/formats/stream"
	"github.com/shallownode/shallownode/internal/formats/table"
)

// Encoding is how a file stores its records.
type Encoding string

// The encodings, named for people. JSON includes JSON Lines.
const (
	RLP     Encoding = "RLP"
	Hex     Encoding = "hex"
	Era1    Encoding = "era1"
	JSON    Encoding = "JSON"
	JSONHex Encoding = "hex in JSON"
	CSV     Encoding = "CSV"
	Parquet Encoding = "Parquet"
	SSZ     Encoding = "SSZ"
	SSZHex  Encoding = "SSZ in hex"
	Tar     Encoding = "tar"
)

// File is an input of a known format. It can be read any number of times, from
// any goroutine.
type File struct {
	stream.Source
	Content  record.Content
	Encoding Encoding

	named   bool // given by the user, not found in a folder
	columns schema.Columns
	header  table.CSVHeader
	table   string // the name of its table, if it holds Rows
	// onlyAddresses marks lists of addresses alone. Those are access lists only
	// among others.
	onlyAddresses bool
	unread        *unreadError // set if the file is of no format that is read
	listing       *Listing     // nil outside a survey
}

// Format describes the file for people.
func (f *File) Format() string {
	if f.Content == record.Rows {
		return fmt.Sprintf("%s (%s)", f.table, f.Encoding)
	}
	return fmt.Sprintf("%s (%s)", f.Content, f.Encoding)
}

// IsTabular reports whether the file is read with EachRow, and not with Each.
func (f *File) IsTabular() bool { return f.Encoding == CSV || f.Encoding == Parquet }

// EachRow is Each for the rows of CSV and Parquet.
func (f *File) EachRow(ctx context.Context, visit func(*schema.Row) error) error {
	return f.located(ctx, f.eachRow(ctx, visit))
}

func (f *File) eachRow(ctx context.Context, visit func(*schema.Row) error) error {
	if f.Encoding == Parquet {
		return table.EachParquet(ctx, &f.Source, f.columns, visit)
	}
	in, err := f.Open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	return table.EachCSV(in.Text(), f.header, f.columns, visit)
}

// Each calls visit with every record in order. A record is valid only during
// the call. Each adds the file and the position to any error, visit's included.
func (f *File) Each(ctx context.Context, visit func(*record.Record) error) error {
	return f.located(ctx, f.each(ctx, visit))
}

func (f *File) located(ctx context.Context, err error) error {
	if err == nil || errors.Is(err, record.ErrStop) {
		return nil
	}
	return f.Locate(ctx, err)
}

func (f *File) each(ctx context.Context, visit func(*record.Record) error) error {
	in, err := f.Open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	limit := int64(stream.MaxRecord)
	if f.Content.HasWitnesses() {
		limit = stream.MaxDocument
	}
	switch f.Encoding {
	case RLP:
		return record.EachRLP(in, limit, visit)
	case Era1:
		return era1.Each(in.Reader, visit)
	case Hex:
		return record.EachRLP(record.NewHexReader(in.Text()), limit, visit)
	case SSZ:
		return record.VisitSSZ(in, limit, visit)
	case SSZHex:
		return record.VisitSSZ(record.NewHexReader(in.Text()), limit, visit)
	}
	walker := record.NewJSONWalker(in.Text(), limit, visit)
	if f.Content == record.Tests {
		return walker.WalkTests()
	}
	return walker.Walk()
}
