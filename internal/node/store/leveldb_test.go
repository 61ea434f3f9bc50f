package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/syndtr/goleveldb/leveldb/storage"
	"github.com/syndtr/goleveldb/leveldb/util"
)

func TestDeathWhileCreatingTheDatabase(t *testing.T) {
	leftWith := func(kinds ...storage.FileType) storage.Storage {
		files, err := storage.OpenFile(t.TempDir(), false)
		check(t, err)
		for _, kind := range kinds {
			file, err := files.Create(storage.FileDesc{Type: kind})
			check(t, errors.Join(err, file.Close()))
		}
		return files
	}
	openOn(t, leftWith(storage.TypeManifest))
	torn := t.TempDir()
	check(t, os.Mkdir(filepath.Join(torn, databaseDir), 0o700))
	for _, name := range []string{"MANIFEST-000000", "CURRENT.0"} {
		check(t, os.WriteFile(filepath.Join(torn, databaseDir, name), nil, 0o600))
	}
	reopen(t, reopen(t, nil, torn), torn)
	if _, err := tryOpenOn(t, leftWith(storage.TypeManifest, storage.TypeTable)); err == nil {
		t.Error("a database with data and no current manifest was opened as new")
	}
}

func TestDamageWithinAJournalIsNotPassedOver(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir, "shallow", nil)
	check(t, err)
	for nonce := range 10 {
		check(t, s.PutWaiting(types.NewTx(&types.LegacyTx{Nonce: uint64(nonce), Data: make([]byte, 20<<10)})))
	}
	check(t, s.Close())
	journals, err := filepath.Glob(filepath.Join(dir, databaseDir, "*.log"))
	check(t, err)
	whole, err := os.ReadFile(journals[0])
	check(t, err)

	damaged := bytes.Clone(whole)
	damaged[len(damaged)/3]++
	check(t, os.WriteFile(journals[0], damaged, 0o644))
	if s, err := Open(dir, "shallow", nil); err == nil {
		t.Fatalf("opened with %d of 10 transactions", len(s.Waiting()))
	} else if !strings.Contains(err.Error(), "is damaged") {
		t.Error(err)
	}
	if _, _, err := OpenReadOnly(dir); err == nil || !strings.Contains(err.Error(), "is damaged") {
		t.Errorf("read-only: %v", err)
	}
	if left, _ := os.ReadFile(journals[0]); !bytes.Equal(left, damaged) {
		t.Error("the journal has changed")
	}

	// A last write that is torn was never acknowledged.
	check(t, os.WriteFile(journals[0], whole[:len(whole)-100], 0o644))
	s, err = Open(dir, "shallow", nil)
	check(t, err)
	defer s.Close()
	if got := len(s.Waiting()); got != 9 {
		t.Errorf("%d transactions wait after a torn write, want 9", got)
	}
}

// watchedDisk counts the journals that were closed, and those of them whose last
// writes were not synced.
type watchedDisk struct {
	storage.Storage
	closed, unsynced atomic.Int32
}

type watchedJournal struct {
	storage.Writer
	disk  *watchedDisk
	dirty bool
}

func (d *watchedDisk) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := d.Storage.Create(name)
	if name.Type == storage.TypeJournal {
		file = &watchedJournal{Writer: file, disk: d}
	}
	return file, err
}

func (j *watchedJournal) Write(p []byte) (int, error) {
	j.dirty = true
	return j.Writer.Write(p)
}

func (j *watchedJournal) Sync() error {
	j.dirty = false
	return j.Writer.Sync()
}

func (j *watchedJournal) Close() error {
	if j.disk.closed.Add(1); j.dirty {
		j.disk.unsynced.Add(1)
	}
	return j.Writer.Close()
}

func TestJournalIsSyncedBeforeTheNext(t *testing.T) {
	disk := &watchedDisk{Storage: storage.NewMemStorage()}
	s := openOn(t, disk)
	check(t, s.db.Put([]byte("key"), nil, nil))
	check(t, s.db.CompactRange(util.Range{}))
	if disk.closed.Load() == 0 || disk.unsynced.Load() > 0 {
		t.Errorf("%d of %d journals were closed unsynced", disk.unsynced.Load(), disk.closed.Load())
	}
}
