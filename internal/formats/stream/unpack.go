package stream

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// compressions are those that a whole file may have.
var compressions = []struct {
	name, magic string
	open        func(io.Reader) (io.ReadCloser, error)
}{
	{"gzip", "\x1f\x8b", func(r io.Reader) (io.ReadCloser, error) { return gzip.NewReader(r) }},
	{"zstd", "\x28\xb5\x2f\xfd", func(r io.Reader) (io.ReadCloser, error) {
		decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(MaxDocument))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}},
}

// unpack undoes the stream's compression, if it has any.
func (s *Stream) unpack(stored *meter) error {
	for _, c := range compressions {
		if start, _ := s.Peek(len(c.magic)); string(start) != c.magic {
			continue
		}
		unpacked, err := c.open(s.Reader)
		if err != nil {
			return fmt.Errorf("damaged %s data: %w", c.name, err)
		}
		s.Packed, s.unpacker = true, unpacked
		s.Reader = bufio.NewReaderSize(&unpackingReader{name: c.name, r: unpacked, stored: stored}, BufferSize)
		break
	}
	return nil
}

// unpackingReader enforces the limit on expansion. Its errors stick, and none is
// io.ErrUnexpectedEOF, so that no parser takes damage for the end of its input.
type unpackingReader struct {
	name   string
	r      io.Reader
	stored *meter
	count  int64
	err    error
}

func (u *unpackingReader) Read(p []byte) (n int, err error) {
	if u.err != nil {
		return 0, u.err
	}
	n, u.err = u.r.Read(p)
	u.count += int64(n)
	switch {
	case u.count > FreeExpansion+MaxExpansion*u.stored.count:
		u.err = errExpansion
	case errors.Is(u.err, io.ErrUnexpectedEOF):
		u.err = fmt.Errorf("damaged %s data: %w", u.name, ErrCutShort)
	case u.err != nil && !errors.Is(u.err, io.EOF):
		u.err = fmt.Errorf("damaged %s data: %w", u.name, u.err)
	}
	return n, u.err
}
