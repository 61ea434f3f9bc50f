package store

import (
	"errors"
	"sync/atomic"
	"testing"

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
	if _, err := open("dir", leftWith(storage.TypeManifest, storage.TypeTable), false); err == nil {
		t.Error("a database with data and no current manifest was opened as new")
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
