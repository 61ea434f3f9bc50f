package fileset

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ethereum/go-ethereum/core"

	"github.com/shallownode/shallownode/internal/formats/network"
	"github.com/shallownode/shallownode/internal/formats/record"
	"github.com/shallownode/shallownode/internal/formats/stream"
)

// maxNotes is how many of the files passed over are named.
const maxNotes = 10

// Set is the files that some paths hold.
type Set struct {
	Options
	Kind  Kind
	Files []*File  // in the order given, and by name within a folder
	Notes []string // on the files passed over

	geneses []*File
	copies  []*stream.TempFile
	members stream.Spool // of archives
	seen    map[string]bool
	passed  int

	surveying bool
	listings  []*Listing
}

// Gather finds the files of known formats at the paths: files, folders with
// their subfolders, tar archives, or "-" for stdin. Pipes and archives' members are
// copied to temporary files.
// Other files are passed over with a note if they are in a folder. They are an
// error if they were named, or if they seem to hold what is being read. The
// caller must close the Set.
func Gather(ctx context.Context, paths []string, stdin io.Reader) (*Set, error) {
	return Options{}.Gather(ctx, paths, stdin)
}

// Gather is the function Gather with options.
func (o Options) Gather(ctx context.Context, paths []string, stdin io.Reader) (*Set, error) {
	s := &Set{Options: o, seen: make(map[string]bool)}
	if err := s.gather(ctx, paths, stdin); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Set) gather(ctx context.Context, paths []string, stdin io.Reader) (err error) {
	for _, path := range paths {
		first := len(s.Files)
		if path != "-" {
			err = s.addPath(ctx, path, true)
		} else if s.firstVisit(path) {
			err = s.addPipe(ctx, "standard input", stdin)
		}
		if err == nil {
			err = s.openArchives(ctx, first)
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
	if s.Kind == 0 && !s.surveying {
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
		s.passOver(s.newFile(path, named), "a broken link")
	case err != nil:
		return fmt.Errorf("%s: %w", path, stream.WithoutPath(err))
	case info.IsDir() && !named && strings.HasPrefix(info.Name(), "."):
		s.passOver(s.newFile(path, named), "a hidden folder")
	case !s.firstVisit(path):
	case info.IsDir():
		return s.addFolder(ctx, path)
	case info.Mode().IsRegular():
		f := s.newFile(path, named)
		f.Size = info.Size()
		return s.addFile(ctx, f)
	case !named:
		s.passOver(s.newFile(path, named), "not a regular file")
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
const pipeStart = stream.MaxRecord

// addPipe judges a pipe by its start before it copies the rest, so that an
// endless stream of something else does not fill the disk.
func (s *Set) addPipe(ctx context.Context, name string, pipe io.Reader) error {
	stored, err := stream.NewTempFile()
	if err != nil {
		return err
	}
	s.copies = append(s.copies, stored)
	f := s.newFile(name, true)
	f.Copy = stored
	if err := f.Extend(ctx, io.LimitReader(pipe, pipeStart)); err != nil {
		return err
	}
	if f.Size == pipeStart {
		// Any other error may only mean that the rest is still to come.
		if reason, unrelated := errors.AsType[unreadError](f.sniff(ctx)); unrelated && f.Encoding != Tar {
			return f.Refuse(f.Locate(ctx, reason))
		}
		if err := f.Extend(ctx, pipe); err != nil {
			return err
		}
	}
	return s.addFile(ctx, f)
}

func (s *Set) addFile(ctx context.Context, f *File) error {
	err := f.sniff(ctx)
	if unread, isSound := errors.AsType[unreadError](err); isSound && (!f.named || f.Encoding == Tar) {
		f.unread = &unread
	} else if err != nil {
		return f.Refuse(f.Locate(ctx, err))
	}
	s.Files = append(s.Files, f)
	return nil
}

func (s *Set) passOver(f *File, reason string) {
	if f.listing != nil {
		f.listing.LeftOut = reason
	} else if s.passed++; s.passed <= maxNotes {
		s.Notes = append(s.Notes, fmt.Sprintf("passed over %s: %s", f.Name, reason))
	}
}

// Formats describes the distinct formats of the files, for people.
func (s *Set) Formats() []string {
	var formats []string
	for _, f := range s.Files {
		if f.Content != record.Empty && !slices.Contains(formats, f.Format()) {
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
		read += min(f.Consumed.Load(), f.Size)
		size += f.Size
	}
	return float64(read) / float64(max(size, 1))
}

// Close removes the temporary files.
func (s *Set) Close() (err error) {
	for _, stored := range s.copies {
		err = errors.Join(err, stored.Close())
	}
	err = errors.Join(err, s.members.Close())
	s.copies, s.members = nil, stream.Spool{}
	return err
}

// Genesis reads the genesis file that was found among the paths. It returns nil
// if there was none. Several must be of one chain.
func (s *Set) Genesis() (first *core.Genesis, _ error) {
	for _, f := range s.geneses {
		genesis, err := network.ReadGenesisFrom(&f.Source)
		if err != nil {
			return nil, err
		}
		if first == nil {
			first = genesis
		} else if err := network.CheckSame(first, genesis); err != nil {
			return nil, fmt.Errorf("%s and %s are both genesis files, and %w: name the one to use", s.geneses[0].Name, f.Name, err)
		}
	}
	return first, nil
}
