package devnet

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOnlyAbandonedTemporaryDatadirsAreSwept(t *testing.T) {
	t.Setenv("TMPDIR", t.TempDir())
	open := func(path string) *datadir {
		dir, err := openDatadir(t.Context(), path)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { dir.close() })
		return dir
	}
	inUse, abandoned, users := open(""), open(""), open(filepath.Join(os.TempDir(), "shallownode-devnet-mine"))
	abandoned.lock.Close()
	users.lock.Close()
	open("")
	for dir, want := range map[*datadir]bool{inUse: true, abandoned: false, users: true} {
		if _, err := os.Stat(dir.path); (err == nil) != want {
			t.Errorf("%s: kept = %t, want %t", dir.path, err == nil, want)
		}
	}
}

func TestDatadirInUseIsRefused(t *testing.T) {
	dir, err := openDatadir(t.Context(), t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.close()
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := openDatadir(impatient, dir.path); err == nil || !strings.Contains(err.Error(), "in use by another devnet") {
		t.Errorf("a second devnet got %v", err)
	}
}
