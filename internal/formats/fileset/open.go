package input

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
)

const bufferSize = 64 << 10

var (
	gzipMagic        = []byte{0x1f, 0x8b}
	errCutShort      = errors.New("the file is cut short")
	errTooManyValues = fmt.Errorf("the record has more than the limit of %d values", maxValues)
	errExpansion     = fmt.Errorf("it unpacks to more than %d MiB plus %d times its size; if that is right, unpack it first", freeExpansion>>20, maxExpansion)
)

// ReadFile returns the whole of a text file, as UTF-8 with plain line ends.
func ReadFile(path string) ([]byte, error) {
	return (&File{Name: path}).readAll()
}

func (f *File) readAll() ([]byte, error) {
	ctx := context.Background()
	in, err := f.open(ctx)
	if err != nil {
		return nil, f.locate(ctx, err)
	}
	defer in.Close()
	text, err := io.ReadAll(io.LimitReader(in.text(), MaxDocument+1))
	if err == nil && len(text) > MaxDocument {
		err = fmt.Errorf("the file is larger than %d MiB", MaxDocument>>20)
	}
	if err != nil {
		return nil, f.locate(ctx, err)
	}
	return text, nil
}

// stream is an open file's content, with gzip undone.
type stream struct {
	*bufio.Reader
	stored  io.ReaderAt // the file as it is on disk
	gzipped bool
	file    *os.File // nil for a pipe's copy, which the Set owns
}

func (s *stream) Close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

func (f *File) open(ctx context.Context) (*stream, error) {
	in := new(stream)
	stored := &meter{ctx: ctx, progress: &f.read}
	if f.copy != nil {
		in.stored, stored.r = f.copy, io.NewSectionReader(f.copy, 0, f.size)
	} else {
		file, err := os.Open(f.Name)
		if err != nil {
			return nil, withoutPath(err)
		}
		in.stored, stored.r, in.file = file, file, file
	}
	in.Reader = bufio.NewReaderSize(stored, bufferSize)
	if magic, _ := in.Peek(len(gzipMagic)); !bytes.Equal(magic, gzipMagic) {
		return in, nil
	}
	unpacked, err := gzip.NewReader(in.Reader)
	if err != nil {
		in.Close()
		return nil, fmt.Errorf("damaged gzip data: %w", err)
	}
	in.gzipped = true
	in.Reader = bufio.NewReaderSize(&gzipReader{r: unpacked, stored: stored}, bufferSize)
	return in, nil
}

// withoutPath strips the system call and path from an error that will be
// prefixed with the file's name anyway.
func withoutPath(err error) error {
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
	return n, withoutPath(err)
}

// gzipReader enforces the limit on expansion. Its errors stick, and none is
// io.ErrUnexpectedEOF, so that no parser takes damage for the end of its input.
type gzipReader struct {
	r      io.Reader
	stored *meter
	count  int64
	err    error
}

func (g *gzipReader) Read(p []byte) (n int, err error) {
	if g.err != nil {
		return 0, g.err
	}
	n, g.err = g.r.Read(p)
	g.count += int64(n)
	switch {
	case g.count > freeExpansion+maxExpansion*g.stored.count:
		g.err = errExpansion
	case errors.Is(g.err, io.ErrUnexpectedEOF):
		g.err = fmt.Errorf("damaged gzip data: %w", errCutShort)
	case g.err != nil && !errors.Is(g.err, io.EOF):
		g.err = fmt.Errorf("damaged gzip data: %w", g.err)
	}
	return n, g.err
}

// recordLimiter fails when a parser needs more than limit bytes past the start
// of its current record.
type recordLimiter struct {
	r            io.Reader
	limit        int64
	start, count int64
	exceeded     bool
}

func (l *recordLimiter) Read(p []byte) (int, error) {
	room := l.start + l.limit - l.count
	if l.exceeded = room <= 0; l.exceeded {
		return 0, at(l.start, tooLarge(l.limit))
	}
	n, err := l.r.Read(p[:min(int64(len(p)), room)])
	l.count += int64(n)
	return n, err
}

func tooLarge(limit int64) error {
	return fmt.Errorf("the record is larger than the limit of %d MiB", limit>>20)
}

// TempFile is a scratch file in the system's temporary folder.
type TempFile struct {
	*os.File
	linked bool
}

// NewTempFile creates a TempFile. Where the system allows it the file has no
// name, so that even a killed process leaves nothing behind.
func NewTempFile() (*TempFile, error) {
	file, err := os.CreateTemp("", "shallownode-")
	if err != nil {
		return nil, fmt.Errorf("creating a temporary file (TMPDIR says where): %w", err)
	}
	return &TempFile{File: file, linked: os.Remove(file.Name()) != nil}, nil
}

// Close closes and removes the file.
func (t *TempFile) Close() error {
	err := t.File.Close()
	if t.linked {
		return errors.Join(err, os.Remove(t.Name()))
	}
	return err
}
