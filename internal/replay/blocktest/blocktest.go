// Package blocktest runs Ethereum's blockchain_test fixtures through the shallow
// validator.
package blocktest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/shallownode/shallownode/internal/report"
)

// Summary is the outcome of a run.
type Summary struct {
	Passed   int    `json:"passed"`
	Failed   int    `json:"failed"`
	Skipped  int    `json:"skipped"`
	Failures []Case `json:"failures"`
	Skips    []Case `json:"skips"`
	// Interrupted means that the counts are those of the cases that had ended.
	Interrupted bool `json:"interrupted,omitempty"`
}

// Case tells why a case failed or was skipped. A file that cannot be read
// counts as one failure without a name.
type Case struct {
	File   string `json:"file"`
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// Files returns the named files, and the .json and .json.gz files in and below
// the named folders.
func Files(paths []string) ([]string, error) {
	var files []string
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil {
			return nil, err
		}
		if !info.IsDir() {
			files = append(files, path)
			continue
		}
		err = fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return fmt.Errorf("%s: %w", path, err)
			case name != "." && strings.HasPrefix(entry.Name(), "."):
				if entry.IsDir() {
					return fs.SkipDir
				}
			case !entry.IsDir() && strings.HasSuffix(strings.TrimSuffix(strings.ToLower(name), ".gz"), ".json"):
				files = append(files, filepath.Join(path, name))
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return files, nil
}

// Run runs the cases whose names match, on every core. It calls done, from any
// goroutine, after each file. If ctx ends, it returns what it has.
func Run(ctx context.Context, files []string, match *regexp.Regexp, done func()) *Summary {
	return player{}.run(ctx, files, match, done)
}

func (p player) run(ctx context.Context, files []string, match *regexp.Regexp, done func()) *Summary {
	parts := make([]Summary, len(files))
	var workers errgroup.Group
	workers.SetLimit(runtime.GOMAXPROCS(0))
	for i, file := range files {
		workers.Go(func() error {
			if ctx.Err() == nil {
				parts[i] = p.runFile(ctx, file, match)
				done()
			}
			return ctx.Err()
		})
	}
	s := &Summary{Interrupted: workers.Wait() != nil, Failures: []Case{}, Skips: []Case{}}
	for _, part := range parts {
		s.Passed += part.Passed
		s.Failures, s.Skips = append(s.Failures, part.Failures...), append(s.Skips, part.Skips...)
	}
	s.Failed, s.Skipped = len(s.Failures), len(s.Skips)
	return s
}

func (p player) runFile(ctx context.Context, file string, match *regexp.Regexp) (s Summary) {
	cases, err := readCases(file)
	if err != nil {
		s.Failures = append(s.Failures, Case{File: file, Reason: err.Error()})
	}
	for _, c := range cases {
		if !match.MatchString(c.name) {
			continue
		}
		err := p.runCase(ctx, c.fixture)
		reason, skipped := errors.AsType[skip](err)
		switch {
		case ctx.Err() != nil: // so the case may have been cut short
			return s
		case skipped:
			s.Skips = append(s.Skips, Case{file, c.name, string(reason)})
		case err != nil:
			s.Failures = append(s.Failures, Case{file, c.name, fmt.Sprintf("%s:%d: %s: %v", file, c.line, c.name, err)})
		default:
			s.Passed++
		}
	}
	return s
}

// Err returns an error unless cases ran and all of them passed.
func (s *Summary) Err() error {
	switch {
	case s.Interrupted:
		return fmt.Errorf("interrupted after %s: %w", report.CountOf(s.Passed+s.Failed+s.Skipped, "case"), context.Canceled)
	case s.Failed > 0:
		return fmt.Errorf("%d of %d cases failed", s.Failed, s.Failed+s.Passed)
	case s.Passed == 0:
		return errors.New("found no blockchain_test case to run")
	}
	return nil
}

// WriteText lists the failures, the reasons for skipping, and the counts.
func (s *Summary) WriteText(w io.Writer) error {
	var text strings.Builder
	for _, c := range s.Failures {
		fmt.Fprintln(&text, "FAIL", report.Printable(c.Reason))
	}
	counts := make(map[string]int)
	for _, c := range s.Skips {
		counts[c.Reason]++
	}
	for _, reason := range slices.Sorted(maps.Keys(counts)) {
		fmt.Fprintf(&text, "SKIP %d: %s\n", counts[reason], reason)
	}
	if s.Interrupted {
		text.WriteString("interrupted; so far ")
	}
	fmt.Fprintf(&text, "%d passed, %d failed, %d skipped\n", s.Passed, s.Failed, s.Skipped)
	_, err := io.WriteString(w, text.String())
	return err
}
