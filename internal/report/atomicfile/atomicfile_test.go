package atomicfile

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFileAppearsOnlyOnCommit(t *testing.T) {
	dir := t.TempDir()
	path, link := filepath.Join(dir, "out"), filepath.Join(dir, "link")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Symlink(path, link); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"old", "new"} {
		f, err := Create(link)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := io.WriteString(f, "new"); err != nil {
			t.Fatal(err)
		}
		if want == "new" {
			if err := f.Commit(); err != nil {
				t.Fatal(err)
			}
		}
		f.Discard()
		got, _ := os.ReadFile(path)
		if entries, _ := os.ReadDir(dir); string(got) != want || len(entries) != 2 {
			t.Errorf("the file holds %q among %d entries, want %q among 2", got, len(entries), want)
		}
	}
	for _, bad := range []string{dir, filepath.Join(dir, "absent", "out")} {
		if _, err := Create(bad); err == nil || !strings.Contains(err.Error(), "cannot write "+bad+":") {
			t.Errorf("Create(%s) = %v", bad, err)
		}
	}
}

func TestAFailedWriteIsNotCommitted(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	f, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Discard()
	// As on a full disk, a write fails, and closing and renaming would not.
	if f.out, err = os.Open(f.out.Name()); err != nil {
		t.Fatal(err)
	}
	defer f.out.Close()
	if _, err := io.WriteString(f, "lost"); err == nil {
		t.Fatal("the write succeeded")
	}
	err = f.Commit()
	if _, statErr := os.Stat(path); err == nil || statErr == nil {
		t.Errorf("Commit gave %v, and looking for the file %v", err, statErr)
	}
}

func TestSaveGzipsByName(t *testing.T) {
	for _, name := range []string{"out", "out.gz"} {
		path := filepath.Join(t.TempDir(), name)
		for text, failure := range map[string]error{"whole": nil, "partial": io.ErrShortWrite} {
			err := Save(path, func(w io.Writer) error {
				_, err := io.WriteString(w, text)
				return cmp.Or(err, failure)
			})
			if !errors.Is(err, failure) {
				t.Fatalf("saving %s gave %v, want %v", name, err, failure)
			}
		}
		stored, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		var content io.Reader = bytes.NewReader(stored)
		if name == "out.gz" {
			if content, err = gzip.NewReader(content); err != nil {
				t.Fatal(err)
			}
		}
		if got, err := io.ReadAll(content); string(got) != "whole" || err != nil {
			t.Errorf("%s holds %q, %v", name, got, err)
		}
	}
}

func TestSaveNeedsAPath(t *testing.T) {
	if err := Save("", func(io.Writer) error { return nil }); err == nil {
		t.Error("saved to no file, without an error")
	}
}
