package stream

import (
	"errors"
	"fmt"
	"os"
)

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
