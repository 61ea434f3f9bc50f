package stream

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
)

// InMemory is the content of a text file that somebody else has read.
type InMemory []byte

// Text is as for a Stream.
func (m InMemory) Text() io.Reader {
	return (&Stream{Reader: bufio.NewReader(bytes.NewReader(m))}).Text()
}

// Locate prefixes err with its line, if it has a position.
func (m InMemory) Locate(err error) error {
	if placed, ok := errors.AsType[*offsetError](err); ok {
		return fmt.Errorf("line %d: %w", CountLines(io.LimitReader(m.Text(), placed.offset)), err)
	}
	return err
}
