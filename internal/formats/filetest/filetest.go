// Package filetest makes the files on which readers are tested.
package filetest

import (
	"archive/tar"
	"compress/gzip"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/klauspost/compress/zstd"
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

// Zstd returns content, packed.
func Zstd(content string) string {
	w, _ := zstd.NewWriter(nil) // which fails only for its options
	return string(w.EncodeAll([]byte(content), nil))
}

// Tar returns an archive of files, against the order of their names.
func Tar(files map[string]string) string {
	var archive strings.Builder
	w := tar.NewWriter(&archive)
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(files))) {
		_ = w.WriteHeader(&tar.Header{Name: name, Size: int64(len(files[name])), Mode: 0o644})
		_, _ = w.Write([]byte(files[name]))
	}
	_ = w.Close()
	return archive.String()
}

// Accumulator follows SSZ to the letter, for so many empty headers
// with a total difficulty of 0.
func Accumulator(blocks int) string {
	zero := strings.Repeat("\x00", 32)
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return string(sum[:])
	}
	var root func(first, leaves int) string
	root = func(first, leaves int) string {
		switch {
		case leaves > 1:
			return hash(root(first, leaves/2) + root(first+leaves/2, leaves/2))
		case first < blocks:
			return hash(string(new(types.Header).Hash().Bytes()) + zero)
		}
		return zero
	}
	return hash(root(0, 8192) + string(binary.LittleEndian.AppendUint64(nil, uint64(blocks))) + zero[8:])
}
