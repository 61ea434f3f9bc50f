// Package input opens users' files. It finds them in folders, undoes gzip and
// text encodings, tells formats apart by content, and presents every format as
// a run of records whose errors name the file and line.
package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
)

// Limits on input, all far above what mainnet brings.
const (
	// MaxRecord bounds a row, a block, an access list or any other record but
	// a witness.
	MaxRecord = 32 << 20
	// MaxDocument bounds a witness, and a file that is read whole.
	MaxDocument = 256 << 20

	// maxValues bounds the values in one RLP record, JSON array or JSON object.
	// Tiny ones take many times their length in memory.
	maxValues = 1 << 21

	// A gzip stream may unpack to freeExpansion plus maxExpansion times its
	// own size. A fixed bound would refuse honest exports of many gigabytes.
	freeExpansion = 512 << 20
	maxExpansion  = 200
)

// Content is what a file or a record holds.
type Content string

// The contents, named for people.
const (
	Unrelated    Content = ""
	Blocks       Content = "blocks"
	Witnesses    Content = "witnesses"
	Genesis      Content = "genesis"
	AccessLists  Content = "block access lists"
	Prestates    Content = "prestateTracer output"
	Transactions Content = "transactions"
	Accesses     Content = "access trace"
	// Empty is an empty list or object, which could be any of the others.
	Empty Content = "empty list"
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
)

// File is an input of a known format. It can be read any number of times, from
// any goroutine.
type File struct {
	Name     string // the path as given, or "standard input"
	Content  Content
	Encoding Encoding

	copy   *TempFile // of a pipe; nil for a file on disk
	size   int64
	named  bool // given by the user, not found in a folder
	header csvHeader
	read   atomic.Int64 // bytes that the latest reading has consumed
}

// Format describes the file for people.
func (f *File) Format() string { return fmt.Sprintf("%s (%s)", f.Content, f.Encoding) }

// ErrStop is what a visitor returns to end File.Each early, without an error.
var ErrStop = errors.New("stop")

// Each calls visit with every record in order. A record is valid only during
// the call. Each adds the file and the position to any error, visit's included.
func (f *File) Each(ctx context.Context, visit func(*Record) error) error {
	err := f.each(ctx, visit)
	if err == nil || errors.Is(err, ErrStop) {
		return nil
	}
	return f.locate(ctx, err)
}

func (f *File) each(ctx context.Context, visit func(*Record) error) error {
	if f.Encoding == Parquet {
		return f.eachParquet(ctx, visit)
	}
	in, err := f.open(ctx)
	if err != nil {
		return err
	}
	defer in.Close()
	switch f.Encoding {
	case RLP:
		return eachRLP(in, visit)
	case Era1:
		return eachEra1(in.Reader, visit)
	case Hex:
		return eachRLP(newHexReader(in.text()), visit)
	case CSV:
		return eachCSV(in.text(), f.header, visit)
	default:
		limit := int64(MaxRecord)
		if f.Content == Witnesses {
			limit = MaxDocument
		}
		return newJSONWalker(in.text(), limit, visit).walk()
	}
}

// offsetError is an error at a byte of a file's text. Only a failure pays for
// finding the line.
type offsetError struct {
	offset int64
	err    error
}

func (e *offsetError) Error() string { return e.err.Error() }
func (e *offsetError) Unwrap() error { return e.err }

// at gives err a position, unless it has a more exact one.
func at(offset int64, err error) error {
	if _, placed := errors.AsType[*offsetError](err); placed || err == nil {
		return err
	}
	return &offsetError{offset, err}
}

// locate prefixes err with the file's name and, in text, the line.
func (f *File) locate(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if placed, ok := errors.AsType[*offsetError](err); ok {
		if in, openErr := f.open(ctx); openErr == nil {
			defer in.Close()
			return fmt.Errorf("%s: line %d: %w", f.Name, countLines(io.LimitReader(in.text(), placed.offset)), err)
		}
	}
	return fmt.Errorf("%s: %w", f.Name, err)
}
