// Package inputtest makes the files on which readers are tested.
package inputtest

import (
	"compress/gzip"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Folder writes files, by name, to a new folder whose own name has no number.
func Folder(tb testing.TB, files map[string]string) string {
	tb.Helper()
	dir := filepath.Join(tb.TempDir(), "in")
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			tb.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o666); err != nil {
			tb.Fatal(err)
		}
	}
	return dir
}

// Gzipped returns content, packed.
func Gzipped(content string) string {
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(content)) // a Builder takes anything
	_ = w.Close()
	return packed.String()
}
