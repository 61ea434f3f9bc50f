// Package atomicfile writes output files that appear whole or not at all.
package atomicfile

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/google/renameio/v2"
	"github.com/klauspost/compress/gzip"
)

// File is an output file. Create it before the work begins, so that a bad path
// costs no time, and defer Discard.
//
// A nil File stands for output that nobody asked for: it drops all writes.
type File struct {
	path    string
	out     *os.File
	pending *renameio.PendingFile // nil for a device or a pipe, which cannot be replaced
	failed  error                 // of the first Write that failed
}

// Create prepares to write path, and leaves what is there untouched until
// Commit. An empty path gives a nil File.
func Create(path string) (*File, error) {
	if path == "" {
		return nil, nil
	}
	f := &File{path: path}
	if err := f.open(0o666); err != nil {
		return nil, f.failure(err)
	}
	return f, nil
}

// WriteFile puts data at path. A new file gets the permissions, less the umask.
func WriteFile(path string, data []byte, perm fs.FileMode) error {
	f := &File{path: path}
	if err := f.open(perm); err != nil {
		return f.failure(err)
	}
	defer f.Discard()
	_, _ = f.Write(data) // Commit reports a failure
	return f.Commit()
}

// Save puts what write writes at path, gzipped if that ends in .gz.
func Save(path string, write func(io.Writer) error) error {
	if path == "" {
		return errors.New("cannot write a file whose name is empty")
	}
	f, err := Create(path)
	if err != nil {
		return err
	}
	defer f.Discard()
	buffered := bufio.NewWriter(f)
	if strings.HasSuffix(path, ".gz") {
		packed := gzip.NewWriter(buffered)
		err = cmp.Or(write(packed), packed.Close())
	} else {
		err = write(buffered)
	}
	if err := cmp.Or(err, buffered.Flush()); err != nil {
		return err
	}
	return f.Commit()
}

func (f *File) open(perm fs.FileMode) error {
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
	drafts.Lock()
	defer drafts.Unlock()
	f.pending, err = renameio.NewPendingFile(target, renameio.WithTempDir(filepath.Dir(target)),
		renameio.WithPermissions(perm), renameio.WithExistingPermissions())
	if err == nil {
		f.out, drafts.paths[f.pending.Name()] = f.pending.File, true
	}
	return err
}

// drafts are the hidden files that the process has made and not yet discarded.
var drafts = struct {
	sync.Mutex
	paths map[string]bool
}{paths: make(map[string]bool)}

// Exit ends the process, whatever its goroutines are writing, and leaves no hidden
// file. Output that was not committed is lost.
func Exit(status int) {
	drafts.Lock() // for good, so that no other is made
	for path := range drafts.paths {
		_ = os.Remove(path) // one that was committed is gone already
	}
	os.Exit(status)
}

// Write adds p to the file. It does not buffer.
func (f *File) Write(p []byte) (int, error) {
	if f == nil {
		return len(p), nil
	}
	n, err := f.out.Write(p)
	err = f.failure(err)
	f.failed = cmp.Or(f.failed, err)
	return n, err
}

// Commit puts the file in its place, unless a Write failed.
func (f *File) Commit() error {
	switch {
	case f == nil:
		return nil
	case f.failed != nil:
		return f.failed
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
		drafts.Lock()
		defer drafts.Unlock()
		delete(drafts.paths, f.pending.Name())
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
