package blockfile

import (
	"fmt"

	input "github.com/shallownode/shallownode/internal/formats/fileset"
)

// spool keeps byte strings in a temporary file, which it creates on first use.
type spool struct {
	file *input.TempFile
	size int64
}

// span is a byte string's place in a spool.
type span struct{ offset, length int64 }

func (s *spool) add(data []byte) (at span, err error) {
	if s.file == nil {
		if s.file, err = input.NewTempFile(); err != nil {
			return span{}, err
		}
	}
	if _, err := s.file.Write(data); err != nil {
		return span{}, fmt.Errorf("writing a temporary file: %w", err)
	}
	at = span{s.size, int64(len(data))}
	s.size += at.length
	return at, nil
}

func (s *spool) get(at span) ([]byte, error) {
	data := make([]byte, at.length)
	_, err := s.file.ReadAt(data, at.offset)
	return data, err
}

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}
