package report

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
)

// File is an output file that appears whole or not at all. Create it before
// the work begins, so that a bad path costs no time, and defer Discard.
//
// A nil File stands for output that nobody asked for: it drops all writes.
type File struct {
	path    string
	out     *os.File
	pending *renameio.PendingFile // nil for a device or a pipe, which cannot be replaced
}

// Create prepares to write path, and leaves what is there untouched until
// Commit. An empty path gives a nil File.
func Create(path string) (*File, error) {
	if path == "" {
		return nil, nil
	}
	f := &File{path: path}
	if err := f.open(); err != nil {
		return nil, f.failure(err)
	}
	return f, nil
}

// createOver is Create, unless path holds something that does not begin as the
// new file will.
func createOver(path, kind, beginning string) (*File, error) {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		old, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer old.Close()
		start := make([]byte, len(beginning))
		if _, err := io.ReadFull(old, start); err != nil || string(start) != beginning {
			return nil, fmt.Errorf("will not write %s over %s, which holds something else: remove it, or name another file", kind, path)
		}
	}
	return Create(path)
}

func (f *File) open() error {
	target := f.path
	info, err := os.Stat(target)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case !info.Mode().IsRegular():
		f.out, err = os.OpenFile(target, os.O_WRONLY, 0)
		return err
	default:
		// Replace the file that a link points to, not the link.
		if target, err = filepath.EvalSymlinks(target); err != nil {
			return err
		}
	}
	f.pending, err = renameio.NewPendingFile(target, renameio.WithTempDir(filepath.Dir(target)),
		renameio.WithPermissions(0o666), renameio.WithExistingPermissions())
	if err == nil {
		f.out = f.pending.File
	}
	return err
}

// Write adds p to the file. It does not buffer.
func (f *File) Write(p []byte) (int, error) {
	if f == nil {
		return len(p), nil
	}
	n, err := f.out.Write(p)
	return n, f.failure(err)
}

// Commit puts the file in its place.
func (f *File) Commit() error {
	switch {
	case f == nil:
		return nil
	case f.pending == nil:
		return f.failure(f.out.Close())
	}
	return f.failure(f.pending.CloseAtomicallyReplace())
}

// Discard drops what was written. After Commit it does nothing.
func (f *File) Discard() {
	switch {
	case f == nil:
	case f.pending == nil:
		_ = f.out.Close()
	default:
		_ = f.pending.Cleanup()
	}
}

// failure names the user's path in place of the temporary one.
func (f *File) failure(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot write %s: %w", f.path, err)
}
