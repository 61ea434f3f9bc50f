package stream

import "fmt"

// Spool keeps byte strings in a temporary file, which it creates on first use.
// The caller must close it.
type Spool struct {
	file *TempFile
	size int64
}

// Span is a byte string's place in a Spool.
type Span struct{ offset, length int64 }

// Add stores a copy of data.
func (s *Spool) Add(data []byte) (at Span, err error) {
	if s.file == nil {
		if s.file, err = NewTempFile(); err != nil {
			return Span{}, err
		}
	}
	if _, err := s.file.Write(data); err != nil {
		return Span{}, fmt.Errorf("writing a temporary file (TMPDIR says where): %w", err)
	}
	at = Span{s.size, int64(len(data))}
	s.size += at.length
	return at, nil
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
