package stream

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// offsetError is an error at a byte of a file's text. Only a failure pays for
// finding the line.
type offsetError struct {
	offset int64
	err    error
}

func (e *offsetError) Error() string { return e.err.Error() }
func (e *offsetError) Unwrap() error { return e.err }

// At gives err a position, unless it has a more exact one.
func At(offset int64, err error) error {
	if _, placed := errors.AsType[*offsetError](err); placed || err == nil {
		return err
	}
	return &offsetError{offset, err}
}

// Locate prefixes err with the file's name and, in text, the line.
func (f *Source) Locate(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if placed, ok := errors.AsType[*offsetError](err); ok {
		if in, openErr := f.Open(ctx); openErr == nil {
			defer in.Close()
			return fmt.Errorf("%s: line %d: %w", f.Name, CountLines(io.LimitReader(in.Text(), placed.offset)), err)
		}
	}
	return fmt.Errorf("%s: %w", f.Name, err)
}
