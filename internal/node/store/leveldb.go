package store

import (
	"cmp"
	"errors"
	"io"
	"io/fs"

	"github.com/syndtr/goleveldb/leveldb/journal"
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

// checkJournals refuses a journal in which a whole batch follows a damaged one.
// goleveldb would leave out the one and apply the other without a word, and its
// strict mode also refuses the torn last write that any crash may leave.
func checkJournals(files storage.Storage) error {
	names, err := files.List(storage.TypeJournal)
	for _, name := range names {
		err = errors.Join(err, checkJournal(files, name))
	}
	return err
}

func checkJournal(files storage.Storage, name storage.FileDesc) error {
	file, err := files.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	var dropped firstDrop
	for batches := journal.NewReader(file, &dropped, false, true); ; {
		batch, err := batches.Next()
		if err == nil {
			_, err = io.Copy(io.Discard, batch)
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, io.ErrUnexpectedEOF): // this batch is the damaged one
		case err != nil:
			return err
		case dropped.reason != nil:
			return damagef("%s: %w", name, dropped.reason)
		}
	}
}

// firstDrop is a journal.Dropper.
type firstDrop struct{ reason error }

func (d *firstDrop) Drop(reason error) { d.reason = cmp.Or(d.reason, reason) }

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
