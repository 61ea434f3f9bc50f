package store

import (
	"bytes"
	"errors"
	"io/fs"

	"github.com/syndtr/goleveldb/leveldb/storage"
)

// clearUnborn removes what is left when a process dies while it creates the
// database: goleveldb writes a manifest before it names it as current, and would
// take that for corruption.
func clearUnborn(files storage.Storage) error {
	manifests, err := files.List(storage.TypeManifest)
	for _, manifest := range manifests {
		err = errors.Join(err, files.Remove(manifest))
	}
	return err
}

// guardedFiles is the database's files as goleveldb gets them.
type guardedFiles struct {
	storage.Storage
	manifest []byte // as in inspection
	progress *progress
}

// GetMeta passes over a torn first version of CURRENT.
func (g guardedFiles) GetMeta() (storage.FileDesc, error) {
	if g.manifest == nil {
		return storage.FileDesc{}, fs.ErrNotExist
	}
	return g.Storage.GetMeta()
}

// Open leaves out a torn last record of the manifest. goleveldb would apply the part
// that it can read, and so could skip a journal whose table it never hears of.
func (g guardedFiles) Open(name storage.FileDesc) (storage.Reader, error) {
	if name.Type == storage.TypeManifest {
		return fileInMemory{bytes.NewReader(g.manifest)}, nil
	}
	return g.Storage.Open(name)
}

type fileInMemory struct{ *bytes.Reader }

func (fileInMemory) Close() error { return nil }

func (g guardedFiles) Create(name storage.FileDesc) (storage.Writer, error) {
	file, err := g.Storage.Create(name)
	if err != nil || name.Type != storage.TypeJournal {
		return file, err
	}
	return &guardedJournal{file, journalEnd{Journal: name.Num}, g.progress}, nil
}

type guardedJournal struct {
	storage.Writer
	end      journalEnd
	progress *progress
}

func (j *guardedJournal) Write(p []byte) (int, error) {
	n, err := j.Writer.Write(p)
	j.end.add(p[:n])
	j.progress.reach(j.end)
	return n, err
}

// Close syncs the journal. goleveldb does not as it moves on to the next, so a synced
// write there could outlive, in a power cut, the earlier ones that it depends on.
func (j *guardedJournal) Close() error { return errors.Join(j.Sync(), j.Writer.Close()) }
