package stream

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
)

// Spool keeps byte strings in a temporary file, which it creates on first use.
// The caller must close it.
type Spool struct {
	file *TempFile
	size int64
}

// Span is a byte string's place in a Spool.
type Span struct{ offset, length int64 }

// Add stores a copy of data.
func (s *Spool) Add(data []byte) (Span, error) {
	at := Span{s.size, int64(len(data))}
	_, err := s.AddFrom(bytes.NewReader(data))
	return at, err
}

// AddFrom stores all that r has, and returns a reader of the copy.
func (s *Spool) AddFrom(r io.Reader) (stored *io.SectionReader, err error) {
	if s.file == nil {
		if s.file, err = NewTempFile(); err != nil {
			return nil, err
		}
	}
	length, err := io.Copy(s.file, r)
	stored = io.NewSectionReader(s.file, s.size, length)
	s.size += length
	if _, isWrite := errors.AsType[*fs.PathError](err); isWrite {
		err = fmt.Errorf("writing a temporary file (TMPDIR says where): %w", err)
	}
	return stored, err
}

// Get reads back what Add stored.
func (s *Spool) Get(at Span) ([]byte, error) {
	data := make([]byte, at.length)
	_, err := s.file.ReadAt(data, at.offset)
	return data, err
}

// Close removes the temporary file, if there is one.
func (s *Spool) Close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}
