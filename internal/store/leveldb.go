package store

import (
	"errors"
	"io/fs"

	"github.com/syndtr/goleveldb/leveldb/storage"
)

// clearUnborn removes what is left when a process dies while it creates the
// database: goleveldb writes a manifest before it names it as current, and would
// take that for corruption. With no journal and no table, nothing was stored yet.
func clearUnborn(files storage.Storage) error {
	if _, err := files.GetMeta(); !errors.Is(err, fs.ErrNotExist) {
		return nil // opening will tell
	}
	data, err := files.List(storage.TypeJournal | storage.TypeTable)
	if err != nil || len(data) > 0 {
		return err
	}
	manifests, err := files.List(storage.TypeManifest)
	for _, manifest := range manifests {
		err = errors.Join(err, files.Remove(manifest))
	}
	return err
}

// syncedJournals syncs a journal when it is closed. goleveldb does not as it
// moves on to the next, so a synced write there could outlive, in a power cut,
// the earlier ones that it depends on.
type syncedJournals struct{ storage.Storage }

func (s syncedJournals) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := s.Storage.Create(name)
	if err != nil || name.Type != storage.TypeJournal {
		return file, err
	}
	return syncedJournal{file}, nil
}

type syncedJournal struct{ storage.Writer }

func (j syncedJournal) Close() error { return errors.Join(j.Sync(), j.Writer.Close()) }
