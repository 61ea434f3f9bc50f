// Package stream turns a user's file into plain bytes or text. It undoes gzip,
// zstd, tar, text encodings and line ends, holds the limits on input, and gives errors
// the file's name and line. It knows no format.
package stream

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"
)

// BufferSize is how far a Stream can be peeked into.
const BufferSize = 64 << 10

// ErrCutShort means that a file ends in the middle of something.
var ErrCutShort = errors.New("the file is cut short")

// Source is a file on disk, or the copy of a pipe or of an archive's member. It can
// be opened any number of times, from any goroutine.
type Source struct {
	Name   string // the path as given, or "standard input"
	Size   int64
	Copy   *TempFile         // of a pipe; nil for a file on disk
	Member *io.SectionReader // the copy of an archive's member, or nil
	// Consumed is how many of the bytes the latest reading has got through.
	Consumed atomic.Int64
}

// ReadFile returns the whole of a text file, as UTF-8 with plain line ends.
func ReadFile(path string) ([]byte, error) {
	return (&Source{Name: path}).ReadAll()
}

// ReadAll returns the whole of the text, as ReadFile does.
func (f *Source) ReadAll() ([]byte, error) {
	ctx := context.Background()
	in, err := f.Open(ctx)
	if err != nil {
		return nil, f.Locate(ctx, err)
	}
	defer in.Close()
	text, err := io.ReadAll(io.LimitReader(in.Text(), MaxDocument+1))
	if err == nil && len(text) > MaxDocument {
		err = fmt.Errorf("the file is larger than %d MiB", MaxDocument>>20)
	}
	if err != nil {
		return nil, f.Locate(ctx, err)
	}
	return text, nil
}

// Stream is an open file's content, with its compression undone.
type Stream struct {
	*bufio.Reader
	Stored   io.ReaderAt // the file as it is on disk
	Packed   bool
	unpacker io.Closer
	file     *os.File // nil for a copy, which outlives the reading
}

// Close ends the reading.
func (s *Stream) Close() error {
	if s.unpacker != nil {
		_ = s.unpacker.Close() // the reading has seen any error
	}
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

// Open starts a reading, which fails once ctx is done. The caller must close it.
func (f *Source) Open(ctx context.Context) (*Stream, error) {
	in := new(Stream)
	stored := &meter{ctx: ctx, progress: &f.Consumed}
	switch {
	case f.Copy != nil:
		in.Stored, stored.r = f.Copy, io.NewSectionReader(f.Copy, 0, f.Size)
	case f.Member != nil:
		in.Stored, stored.r = f.Member, io.NewSectionReader(f.Member, 0, f.Size)
	default:
		file, err := os.Open(f.Name)
		if err != nil {
			return nil, WithoutPath(err)
		}
		in.Stored, stored.r, in.file = file, file, file
	}
	in.Reader = bufio.NewReaderSize(stored, BufferSize)
	if err := in.unpack(stored); err != nil {
		in.Close()
		return nil, err
	}
	return in, nil
}

// WithoutPath strips the system call and path from an error that will be
// prefixed with the file's name anyway.
func WithoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// meter counts the bytes read from a file, and fails once ctx is done.
type meter struct {
	ctx      context.Context
	r        io.Reader
	count    int64
	progress *atomic.Int64
}

func (m *meter) Read(p []byte) (int, error) {
	if err := m.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := m.r.Read(p)
	m.count += int64(n)
	m.progress.Store(m.count)
	return n, WithoutPath(err)
}

// Extend appends a pipe's content to the file's copy.
func (f *Source) Extend(ctx context.Context, pipe io.Reader) error {
	// A read from a terminal cannot be interrupted, so on cancellation the
	// goroutine is left to fail at its next write, to the closed copy.
	done := make(chan error, 1)
	go func() {
		n, err := io.Copy(f.Copy, pipe)
		f.Size += n
		done <- err
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case err := <-done:
		if err != nil {
			return fmt.Errorf("copying %s to a temporary file: %w", f.Name, err)
		}
		return nil
	}
}
