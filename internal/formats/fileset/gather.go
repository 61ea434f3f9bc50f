package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Kind is what a set of files amounts to.
type Kind int

// The kinds. Where a folder holds several, the later one here is read.
const (
	Trace     Kind = iota + 1 // which state blocks accessed, without the state
	Chain                     // blocks from genesis on
	Witnessed                 // blocks and their witnesses
)

func (k Kind) String() string {
	return [...]string{"nothing", "a trace", "a chain", "blocks with witnesses"}[k]
}

// kind returns what the file would make of a set on its own. Blocks in JSON
// with no witnesses are lists of transactions.
func (f *File) kind() Kind {
	switch {
	case f.Content == Witnesses:
		return Witnessed
	case f.Content == Blocks && f.Encoding != JSON:
		return Chain
	case f.Content == Genesis || f.Content == Empty:
		return 0
	}
	return Trace
}

// belongsTo reports whether the file has a part in a set of the given kind.
func (f *File) belongsTo(kind Kind) bool {
	return f.kind() == kind || kind == Witnessed && f.Content == Blocks || kind == Trace && f.Content == Empty
}

// maxNotes is how many of the files passed over are named.
const maxNotes = 10

// Set is the files that some paths hold.
type Set struct {
	Kind  Kind
	Files []*File  // in the order given, and by name within a folder
	Notes []string // on the files passed over

	geneses []*File
	copies  []*TempFile
	seen    map[string]bool
	passed  int
}

// Gather finds the files of known formats at the paths: files, folders with
// their subfolders, or "-" for stdin. A pipe is copied to a temporary file.
// Other files are passed over with a note if they are in a folder, and are an
// error if they were named. The caller must close the Set.
func Gather(ctx context.Context, paths []string, stdin io.Reader) (*Set, error) {
	s := &Set{seen: make(map[string]bool)}
	if err := s.gather(ctx, paths, stdin); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Set) gather(ctx context.Context, paths []string, stdin io.Reader) (err error) {
	for _, path := range paths {
		if path != "-" {
			err = s.addPath(ctx, path, true)
		} else if s.firstVisit(path) {
			err = s.addPipe(ctx, "standard input", stdin)
		}
		if err != nil {
			return err
		}
	}
	if err := s.chooseKind(); err != nil {
		return err
	}
	if s.passed > maxNotes {
		s.Notes = append(s.Notes, fmt.Sprintf("passed over %d more files", s.passed-maxNotes))
	}
	if s.Kind == 0 {
		problem := fmt.Sprintf("found no blocks, witnesses or traces in %s", strings.Join(paths, ", "))
		return errors.New(strings.Join(append([]string{problem}, s.Notes...), "\n  "))
	}
	return nil
}

// firstVisit keeps overlapping paths and loops of links from repeating files.
func (s *Set) firstVisit(path string) bool {
	if absolute, err := filepath.Abs(path); err == nil && path != "-" {
		if target, err := filepath.EvalSymlinks(absolute); err == nil {
			path = target
		}
	}
	seen := s.seen[path]
	s.seen[path] = true
	return !seen
}

func (s *Set) addPath(ctx context.Context, path string, named bool) error {
	info, err := os.Stat(path)
	switch {
	case err != nil && !named && errors.Is(err, os.ErrNotExist):
		s.passOver(path, "a broken link")
	case err != nil:
		return fmt.Errorf("%s: %w", path, withoutPath(err))
	case info.IsDir() && !named && strings.HasPrefix(info.Name(), "."):
		s.passOver(path, "a hidden folder")
	case !s.firstVisit(path):
	case info.IsDir():
		return s.addFolder(ctx, path)
	case info.Mode().IsRegular():
		return s.addFile(ctx, &File{Name: path, size: info.Size(), named: named})
	case !named:
		s.passOver(path, "not a regular file")
	default:
		pipe, err := os.Open(path)
		if err != nil {
			return err
		}
		defer pipe.Close()
		return s.addPipe(ctx, path, pipe)
	}
	return nil
}

func (s *Set) addFolder(ctx context.Context, path string) error {
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := s.addPath(ctx, filepath.Join(path, entry.Name()), false); err != nil {
			return err
		}
	}
	return nil
}

// pipeStart is how much of a pipe is enough to tell that it is unrelated.
const pipeStart = MaxRecord

// addPipe judges a pipe by its start before it copies the rest, so that an
// endless stream of something else does not fill the disk.
func (s *Set) addPipe(ctx context.Context, name string, pipe io.Reader) error {
	stored, err := NewTempFile()
	if err != nil {
		return err
	}
	s.copies = append(s.copies, stored)
	f := &File{Name: name, copy: stored, named: true}
	if err := f.extend(ctx, io.LimitReader(pipe, pipeStart)); err != nil {
		return err
	}
	if f.size == pipeStart {
		// Any other error may only mean that the rest is still to come.
		if reason, unrelated := errors.AsType[unrelatedError](f.sniff(ctx)); unrelated {
			return f.locate(ctx, reason)
		}
		if err := f.extend(ctx, pipe); err != nil {
			return err
		}
	}
	return s.addFile(ctx, f)
}

// extend appends a pipe's content to the file's copy.
func (f *File) extend(ctx context.Context, pipe io.Reader) error {
	// A read from a terminal cannot be interrupted, so on cancellation the
	// goroutine is left to fail at its next write, to the closed copy.
	done := make(chan error, 1)
	go func() {
		n, err := io.Copy(f.copy, pipe)
		f.size += n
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

func (s *Set) addFile(ctx context.Context, f *File) error {
	err := f.sniff(ctx)
	if reason, unrelated := errors.AsType[unrelatedError](err); unrelated && !f.named {
		s.passOver(f.Name, string(reason))
		return nil
	}
	if err != nil {
		return f.locate(ctx, err)
	}
	s.Files = append(s.Files, f)
	return nil
}

func (s *Set) passOver(path, reason string) {
	if s.passed++; s.passed <= maxNotes {
		s.Notes = append(s.Notes, fmt.Sprintf("passed over %s: %s", path, reason))
	}
}

// chooseKind sets the Kind, and drops the files that have no part in it.
func (s *Set) chooseKind() error {
	var decisive *File
	for _, f := range s.Files {
		if f.kind() > s.Kind {
			s.Kind, decisive = f.kind(), f
		}
	}
	if decisive == nil {
		return nil
	}
	found := s.Files
	s.Files = nil
	for _, f := range found {
		switch {
		case f.belongsTo(s.Kind):
			s.Files = append(s.Files, f)
		case f.Content == Genesis && s.Kind != Trace:
			s.geneses = append(s.geneses, f)
		case f.named && f.kind() != 0:
			return fmt.Errorf("%s holds %s and %s holds %s, which cannot be read together",
				f.Name, f.Format(), decisive.Name, decisive.Format())
		default:
			s.passOver(f.Name, fmt.Sprintf("%s, while reading %s", f.Format(), s.Kind))
		}
	}
	return nil
}

// Formats describes the distinct formats of the files, for people.
func (s *Set) Formats() []string {
	var formats []string
	for _, f := range s.Files {
		if f.Content != Empty && !slices.Contains(formats, f.Format()) {
			formats = append(formats, f.Format())
		}
	}
	return formats
}

// Progress returns the share of the files' bytes, from 0 to 1, that their
// latest readings have consumed. Any goroutine may call it.
func (s *Set) Progress() float64 {
	var read, size int64
	for _, f := range s.Files {
		read += min(f.read.Load(), f.size)
		size += f.size
	}
	return float64(read) / float64(max(size, 1))
}

// Close removes the copies of pipes.
func (s *Set) Close() (err error) {
	for _, stored := range s.copies {
		err = errors.Join(err, stored.Close())
	}
	s.copies = nil
	return err
}
